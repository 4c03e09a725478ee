"""Progress from the start through the inner steps."""

import time

import autograd.numpy as anp
import numpy as np
import pytest
from attrs import frozen

import pdd
from pdd.engine.steps import MOST_KEPT


def rosenbrock(x):
    return anp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


@frozen
class Number:
    x: np.ndarray


def counting_down(**stop):
    """Each sweep lowers the objective by one."""
    return pdd.Problem(
        start=lambda rng: Number(np.array(1e6)),
        objective=lambda state: float(state.x),
        blocks={"x": lambda state, penalty: np.array(state.x - 1)},
        stop=pdd.Stop(optimality=0, inner_progress=0, **stop),
    )


def test_a_formula_solved_in_one_iteration_has_a_falling_curve_from_its_start():
    start = np.array([-1.2, 1.0, 0.5])
    result = pdd.minimize(rosenbrock, {"x": start})
    steps = result.history.steps
    assert len(steps) > 20 > len(result.history)
    assert steps.iteration.tolist() == list(range(len(steps)))
    assert steps.objective[0] == pytest.approx(rosenbrock(start), rel=0.05)
    assert steps.objective[-1] == pytest.approx(result.objective, abs=1e-12)
    assert (np.diff(steps.objective) <= 1e-12).all()
    assert (np.diff(steps.seconds) > 0).all()


def test_steps_have_the_sign_of_a_maximum_and_the_exact_value_of_a_kink():
    slopes = np.array([[1.0, 0.2], [-0.7, 1.0], [0.1, -1.0]])
    result = pdd.maximize(lambda x: anp.min(slopes @ x + 3) - x @ x, {"x": np.array([2.0, -3.0])})
    steps = result.history.steps
    assert len(steps) > len(result.history) + 1
    assert steps.objective[0] == pytest.approx(-14.4, rel=0.05)
    # A smoothed minimum would pass the optimum, which is 3 at x = 0.
    assert steps.objective.max() == pytest.approx(3, abs=1e-5)
    assert steps.objective.max() <= 3 + 1e-12


def test_a_long_run_keeps_a_bounded_even_sample_with_both_ends():
    steps = pdd.solve(counting_down(iterations=3, sweeps=3001)).history.steps
    assert MOST_KEPT // 2 <= len(steps) <= MOST_KEPT
    assert steps.iteration[[0, -1]].tolist() == [0, 9003]
    assert np.diff(steps.iteration).max() <= 16
    np.testing.assert_array_equal(steps.objective, 1e6 - steps.iteration)


def test_a_resumed_run_goes_on_counting_and_leaves_the_first_result_alone():
    first = pdd.solve(counting_down(iterations=2, sweeps=3))
    for _ in range(2):
        steps = first.resume().history.steps
        assert steps.iteration.tolist() == list(range(13))
        assert (np.diff(steps.seconds) > 0).all()
    assert len(first.history.steps) == 7


def test_joined_histories_count_on_and_stay_bounded():
    part = pdd.solve(counting_down(iterations=1, sweeps=1500)).history
    steps = pdd.History.joined([part, part, part]).steps
    assert len(steps) == MOST_KEPT
    assert steps.iteration[-1] == 3 * 1500 + 2
    assert steps.seconds[-1] == pytest.approx(3 * part.seconds[-1])


def test_runs_on_one_clock_count_the_time_between_them():
    runs, parts = pdd.Runs(), []
    for _ in range(2):
        time.sleep(0.02)
        parts.append(runs.solve(counting_down(iterations=1, sweeps=2)).history)
    seconds = pdd.History.joined(parts).steps.seconds
    assert seconds[0] >= 0.02
    assert seconds[3] - seconds[2] >= 0.02
    assert seconds[-1] == parts[1].steps.seconds[-1]
