"""Each quick path against the plain way of getting the same answer."""

import numba
import numpy as np
import pytest
from attrs import frozen
from numba.core.errors import TypingError

import pdd
from draws import gaussian
from pdd.arrays import all_finite
from pdd.engine.penalty import peak
from pdd_blocks import Continuous, Discrete, Search
from pdd_blocks.kernels import phases, quasi_newton, small
from pdd_blocks.lbfgs.history import History

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("bits", [1, 2, 3, 6])
def test_compiled_rounding_is_the_projection(bits):
    values = np.r_[gaussian(np.random.default_rng(bits), 500), 0, np.nan]
    wanted = Discrete(bits).project(values)
    phases.round_to(Discrete(bits).roots, values)
    assert np.array_equal(values[:-1], wanted[:-1])
    assert np.isnan(values[-1])


@pytest.mark.parametrize("scale", [0, 1e-320, 1e-200, 1, 1e200, 5e307])
def test_a_phase_does_not_depend_on_its_size(scale):
    values = scale * np.array([3 + 3j, -3, 2j])
    assert Continuous().project(values) == pytest.approx(np.exp(1j * np.angle(values)), abs=1e-15)


@pytest.mark.parametrize(
    ("values", "finite"),
    [([1e300, 1e300j], True), ([1, np.inf], False), ([1, complex(0, np.nan)], False), ([], True)],
)
def test_large_numbers_are_still_finite(values, finite):
    assert all_finite(np.array(values)) is finite


def test_the_compiled_direction_is_that_of_dense_bfgs():
    rng, history, inverse = np.random.default_rng(0), History(7, 3), 0.4 * np.eye(7)
    for step in rng.normal(size=(3, 7)):
        history.add(step, change := np.arange(1.0, 8) * step)
        turn = np.eye(7) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
    gradient = rng.normal(size=7)
    assert history.downhill(gradient, 0.4) == pytest.approx(-inverse @ gradient)


@pytest.mark.parametrize(("size", "iterations"), [(4, 40), (600, 21)])
def test_hardening_ends_once_a_large_copy_stands_still(size, iterations):
    wanted = Discrete(2).project(gaussian(np.random.default_rng(0), size))
    target = wanted * np.exp(0.1j)

    def misfit(x):
        return np.vdot(x - target, x - target).real, {"x": 2 * (x - target)}

    search = Search(misfit, {"x": wanted}, {"x": Discrete(2)})
    hardened = search.harden(search.point({"x": target}), 40)
    assert np.array_equal(hardened.values["x"], wanted)
    assert len(hardened.histories[-1]) == iterations


def test_joined_histories_share_one_clock():
    first = pdd.History.of([(1, 2, 3, 4, 5, 0.5), (2, 3, 4, 5, 6, 1.0)])
    whole = pdd.History.joined([first, pdd.History.of([]), first, first])
    assert whole.seconds.tolist() == [0.5, 1, 1.5, 2, 2.5, 3]
    assert whole.sweeps.tolist() == [5, 6] * 3
    assert not len(pdd.History.joined([]))


def test_runs_keep_a_problems_own_callback():
    @frozen
    class State:
        x: float

    problem = pdd.Problem(
        start=lambda rng: State(1.0),
        objective=lambda state: state.x**2,
        blocks={"x": lambda state, penalty: 0.99 * state.x},
        stop=pdd.Stop(sweeps=1, callback=lambda progress: progress.iteration == 3),
    )
    runs = pdd.Runs(callback=lambda progress: False)
    assert runs.solve(problem).iterations == 3
    assert runs.cut_short is None


@pytest.mark.parametrize("values", [[], -2, [[1, -3j], [2, 0]], [1, np.nan, 5], [1, -np.inf]])
def test_the_peak_is_the_largest_modulus(values):
    assert np.array_equal(peak(np.array(values)), np.abs(values).max(initial=0), equal_nan=True)


@pytest.mark.parametrize("size", [1, 7, 8, 21])
def test_hardenings_kernels_against_numpy(size):
    x, target, stiffness, gradient = np.random.default_rng(size).normal(size=(4, size))
    value, penalised = quasi_newton.penalised(x, target, stiffness, 3.0, gradient)
    assert value == pytest.approx(3 + stiffness @ (x - target) ** 2 / 2)
    assert penalised == pytest.approx(gradient + stiffness * (x - target))
    shifted = quasi_newton.shifted(x, -0.4, target, stiffness)
    assert shifted == pytest.approx(x - 0.4 * target * stiffness)


def test_a_function_of_one_vector_takes_the_same_steps():
    target = gaussian(np.random.default_rng(0), 5)

    def misfit(a, b):
        error = np.r_[a, b] - target
        return np.vdot(error, error).real, {"a": 2 * error[:2], "b": 2 * error[2:]}

    class OnVector:
        def __call__(self, a, b):
            raise AssertionError("the vector will do")

        def on_vector(self, x):
            return misfit(*np.split(x.view(complex), [2]))[0], 2 * (x - target.view(float))

    start, ends = {"a": np.ones(2, complex), "b": np.ones(3, complex)}, []
    for function in (misfit, OnVector()):
        ends.append(Search(function, start, {"a": Continuous(), "b": Discrete(2)}).solve().values)
    assert all(np.array_equal(ends[0][name], ends[1][name]) for name in start)


def test_a_gradient_of_another_length_than_the_vector_is_refused():
    def function(x):
        return 0.0, {"x": x}

    function.on_vector = lambda x: (0.0, x.view(complex))
    with pytest.raises(pdd.InputError, match=r"on_vector gave a gradient of shape \(3,\)"):
        Search(function, {"x": np.ones(3, complex)}).solve()


def test_a_kernel_does_not_write_to_a_read_only_array():
    def wipe(values):
        small.clear(values)

    locked = np.ones(3, complex)
    locked.setflags(write=False)
    with pytest.raises(TypingError):
        numba.njit(wipe)(locked)
