import numpy as np
import pytest
from numpy.random import default_rng
from scipy import optimize

import pdd
from draws import gaussian
from pdd_blocks import L1, Ball, Box, Continuous, Subspace, quasi_newton
from pdd_blocks.lbfgs.history import History

pytestmark = pytest.mark.filterwarnings("error")

A, B = np.split(default_rng(0).normal(size=(12, 7)), [6], axis=1)
B = B[:, 0]


def misfit(a, b):
    return lambda x: (np.linalg.norm(a @ x - b) ** 2, 2 * a.conj().T @ (a @ x - b))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_circles_and_free_entries_agree_with_scipy(seed, unit):
    rng = default_rng(seed)
    a = gaussian(rng, 18, 6) / 6
    b = a @ Continuous().project(gaussian(rng, 6)) + 0.05 * gaussian(rng, 18)

    def point(reals):
        return np.append(np.exp(1j * reals[:4]), reals[4:].view(complex))

    generic = optimize.minimize(lambda reals: misfit(a, b)(point(reals))[0], np.zeros(8), tol=1e-10)
    scale = np.r_[np.ones(4), unit, unit]
    x = quasi_newton(misfit(a / unit, b), unit * point(np.zeros(8)), circles=4, scale=scale) / unit
    assert misfit(a, b)(x)[0] == pytest.approx(generic.fun, rel=1e-8)
    assert abs(x[:4]) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize(("size", "height"), [(1, 1), (1e-6, 1e5), (1e6, 1e-5)])
def test_a_box_agrees_with_scipy(size, height):
    function = misfit(A * height / size, B * height)
    x = quasi_newton(function, np.full(6, 0.1 * size), where=Box(0, 0.2 * size))
    assert x / size == pytest.approx(optimize.lsq_linear(A, B, (0, 0.2), "bvls").x, abs=1e-7)


def test_a_matrix_in_a_ball_has_the_closed_form():
    target = gaussian(default_rng(0), 3, 2)
    x = quasi_newton(misfit(np.eye(3), target), np.zeros((3, 2), complex), where=Ball(0.5))
    assert x == pytest.approx(0.5 * target / np.linalg.norm(target), abs=1e-7)


def test_a_subspace_holds_its_anchor():
    free = np.arange(6) < 4
    x = quasi_newton(misfit(A, B), np.zeros(6), where=Subspace(free, 2.0))
    assert x == pytest.approx([*np.linalg.lstsq(A[:, :4], B - 2 * A[:, 4:].sum(1))[0], 2, 2])


def test_the_history_equals_dense_bfgs():
    rng, history, pairs = default_rng(0), History(5, 3), []
    root = rng.normal(size=(5, 5))
    for step, vector in rng.normal(size=(7, 2, 5)):
        pairs.append((step, (root @ root.T + np.eye(5)) @ step))
        history.add(*pairs[-1])
        history.add(step, -step)  # Negative curvature teaches nothing.
        inverse = np.eye(5) * (step @ pairs[-1][1]) / (pairs[-1][1] @ pairs[-1][1])
        for s, y in pairs[-3:]:
            away = np.eye(5) - np.outer(s, y) / (s @ y)
            inverse = away @ inverse @ away.T + np.outer(s, s) / (s @ y)
        product = history.times(vector.copy(), lambda v: history.length * v)
        assert product == pytest.approx(inverse @ vector)
        again = History(5, 3)
        again.replace(*np.array([*pairs[-2:], (step, -step)]).swapaxes(0, 1))
        assert again.latest == pytest.approx(history.latest)


def test_it_steps_back_from_nan_and_keeps_unscaled_entries():
    def barrier(x):
        value = 9 * x[0].real - np.log(x[0].real) if x[0].real > 0 else np.nan
        return value + abs(x[1]) ** 2, np.array([9 - 1 / x[0].real, 2 * x[1]])

    x = quasi_newton(barrier, np.array([1, 5j]), scale=np.array([1.0, 0.0]))
    assert x == pytest.approx([1 / 9, 5j], abs=1e-6)


def test_limits_end_it_early():
    function, start = misfit(A, B), np.ones(6)
    assert list(quasi_newton(function, start, steps=0)) == list(start)
    assert list(quasi_newton(function, start, tolerance=1e9)) == list(start)
    late = quasi_newton(function, start, deadline=0)
    assert list(late) == list(quasi_newton(function, start, steps=1)) != list(start)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"circles": 7}, "circles"),
        ({"circles": 1, "where": Ball()}, "leave them or where out"),
        ({"scale": np.ones(2)}, "equally long"),
        ({"circles": 1.5}, "circles"),
        ({"where": "ball"}, "must be a set"),
        ({"where": L1()}, "use Search"),
        ({"steps": -1}, "steps"),
        ({"function": lambda x: (np.nan, x)}, "finite"),
        ({"function": lambda x: (1.0, x[:2])}, "gradient has shape"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(pdd.InputError, match=words):
        quasi_newton(**{"function": misfit(A, B), "start": np.ones(6)} | changes)
