"""Each quick path against the plain way of getting the same answer."""

import numpy as np
import pytest
from attrs import frozen

import pdd
from draws import gaussian
from pdd.arrays import all_finite
from pdd_blocks import Continuous, Discrete, Search
from pdd_blocks.kernels import phases
from pdd_blocks.smooth.descent import Memory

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
    rng, memory, inverse = np.random.default_rng(0), Memory(7, 3), 0.4 * np.eye(7)
    for step in rng.normal(size=(3, 7)):
        memory.learn(step, change := np.arange(1.0, 8) * step)
        turn = np.eye(7) - np.outer(step, change) / (step @ change)
        inverse = turn @ inverse @ turn.T + np.outer(step, step) / (step @ change)
    gradient = rng.normal(size=7)
    assert memory.downhill(gradient, 0.4) == pytest.approx(-inverse @ gradient)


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
