"""An answer is judged on the user's own functions, whatever was recorded of them."""

import pickle

import autograd.numpy as np
import numpy
import pytest

import pdd
from pdd.derivatives import Taped
from pdd_blocks import Ball

pytestmark = pytest.mark.filterwarnings("error")

A, B = np.array([2 - 1j, 1 + 3j, -1]), np.array([[1, 1j, 0], [2j, 1, -1]])


def power(x):
    return np.sum(abs(x) ** 2)


@pytest.mark.parametrize("warm", [False, True])
def test_plain_numpy_is_solved(warm):
    start = {"x": np.zeros(3, complex)}
    start = pdd.minimize(lambda x: power(x - 1), start) if warm else start
    result = pdd.minimize(
        lambda x: numpy.linalg.norm(x - A) ** 2, start, equal=lambda x: numpy.dot(B, x).imag
    )
    rows = numpy.c_[B.imag, B.real]
    best = power(numpy.linalg.pinv(rows) @ (B @ A).imag)
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-5))
    assert abs((B @ result.x["x"]).imag).max() <= 1e-6


@pytest.mark.parametrize("warm", [False, True])
def test_a_function_that_is_traced_to_another_value_is_refused_by_name(warm):
    """NumPy takes traced numbers in an array of objects for real ones."""
    start = {"x": A}
    start = pdd.minimize(lambda x: power(x - A), start) if warm else start
    with pytest.raises(pdd.InputError, match=r"autograd traces constraint 'real' to"):
        pdd.minimize(power, start, equal={"real": lambda x: numpy.array([x[0], x[1]]).imag})


def test_a_pole_does_not_excuse_a_violation():
    """There a tiny relative step changes the constraint by more than any violation."""

    def equal(x):
        return 1 / (x[0] - x[1]) - 2

    problem = pdd.formulate(lambda: 0, {"x": [2.0, 1.0]}, equal=equal)
    state = type(problem.start(numpy.random.default_rng(0)))(x=np.array([1 + 1e-9, 1]))
    assert problem.optimality.read(state, problem.first_penalty(state)).relative_violation > 1
    assert problem.optimality.missed(state, 1e-6) == ["equal"]


def test_a_branch_is_followed_at_every_point():
    def huber(x):
        return x**2 / 2 if abs(x) < 1 else abs(x) - 0.5

    result = pdd.minimize(lambda x: huber(x - 3) + 0.5 * x, {"x": -8})
    assert (result.status, result.x["x"]) == ("converged", pytest.approx(2.5, abs=1e-5))


def test_data_may_change_after_the_problem_was_formulated():
    target = [1.0]
    problem = pdd.formulate(lambda x: power(x - target[0]), {"x": np.zeros(2)}, sets={"x": Ball(9)})
    first = pdd.solve(problem)
    target[0] = 2.0
    for result in (pdd.solve(problem), first.resume()):
        assert (result.status, result.state.x) == ("converged", pytest.approx([2, 2], abs=1e-5))


def test_the_users_module_is_left_as_it_was():
    pdd.minimize(lambda x: max(x, 1 - x), {"x": 3})
    assert not {"max", "min"} & globals().keys()
    assert max([], default=4) == 4


def test_a_taped_function_can_be_pickled_and_takes_other_shapes():
    taped = Taped(power, ["x"], "the power")
    assert taped({"x": A})[0] == pytest.approx(16)
    for one in (taped, pickle.loads(pickle.dumps(taped))):
        value, vjp, _ = one({"x": B})
        assert (value, vjp(np.ones(()))["x"]) == (pytest.approx(8), pytest.approx(2 * B))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("jamming", [1e3, 1e5, 1e6])
def test_rounding_noise_from_a_linear_system_does_not_stall_a_run(jamming, seed):
    def gain_db(x):
        a = np.exp(2j * np.pi * np.outer(x, np.array([0, -0.42, 0.12, 0.28])))
        covariance = jamming * a[:, 1:] @ a[:, 1:].conj().T + np.eye(6)
        return 10 * np.log10(np.vdot(np.linalg.solve(covariance, a[:, 0]), a[:, 0]).real)

    start = np.array([0, 0.9, 2.3, 3.9, 5.3, 6.2]) + numpy.random.default_rng(seed).normal(
        0, 0.1, 6
    )
    result = pdd.maximize(gain_db, {"x": start})
    # Six antennas gain six times at most, which they do once the jammers are orthogonal to them.
    assert (result.status, result.objective) == ("converged", pytest.approx(10 * np.log10(6)))
