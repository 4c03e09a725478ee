import itertools

import numpy as np
import pytest
from attrs import Factory, define, evolve, field, frozen

import pdd
from pdd import Status, Stop

ORDERS = [pdd.Randomized(), pdd.Shuffled(), pdd.RandomBlock(), pdd.Cyclic()]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("rule", ["adaptive", "switch", "update-both", "penalty-only"])
def test_every_policy_reaches_the_closed_form_or_says_that_it_froze(problem, order, rule):
    result = pdd.solve(problem, order=order, rule=rule)
    if rule != "adaptive" and result.status is Status.STALLED:
        assert "rule='adaptive'" in result.message
        result = pdd.solve(problem, start=result, rule="adaptive")
    assert result.status is Status.CONVERGED
    assert result.violation <= 1e-6
    assert result.state.t == pytest.approx(2, abs=1e-6)
    assert result.state.x == pytest.approx(problem.data / np.linalg.norm(problem.data), abs=1e-6)


def test_duals_are_the_multipliers_real_and_complex(problem):
    result = pdd.solve(problem, stop=Stop(violation=1e-9, inner_progress=1e-14, sweeps=500))
    nearest = problem.data / np.linalg.norm(problem.data)
    assert result.duals["copy"] == pytest.approx(2 * (problem.data - nearest), abs=1e-4)
    assert result.duals["level"] == pytest.approx([-4], abs=1e-4)
    assert result.duals["level"].dtype == float


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("half", [1, 3, 5])
def test_two_halves_equal_the_whole(problem, order, half):
    problem = evolve(problem, warm_up=[pdd.Stage(problem, 3)], keep_best=True, extrapolation=0.5)
    whole = pdd.solve(problem, seed=7, order=order, stop=Stop(iterations=8))
    first = pdd.solve(problem, seed=7, order=order, stop=Stop(iterations=half))
    for _ in range(2):
        rest = first.resume(iterations=8 - half)
        assert np.array_equal(rest.state.x, whole.state.x)
        assert np.array_equal(rest.duals["copy"], whole.duals["copy"])
        assert np.array_equal(rest.history.objective, whole.history.objective)
        assert np.array_equal(rest.history.optimality, whole.history.optimality)


def test_a_run_cut_inside_an_iteration_continues_exactly(problem):
    cut = pdd.solve(problem, stop=Stop(seconds=0))
    assert (cut.status, cut.iterations) == (Status.TIME_LIMIT, 0)
    assert np.array_equal(cut.resume(seconds=np.inf).state.x, pdd.solve(problem).state.x)


def test_running_out_of_iterations_is_not_convergence(problem):
    result = pdd.solve(problem, stop=Stop(iterations=2))
    assert (result.status, len(result.history)) == ("iteration_limit", 2)
    assert "more iterations" in result.message


def test_a_callback_sees_each_iteration_and_can_stop(problem):
    seen = []
    result = pdd.solve(problem, stop=Stop(callback=lambda at: seen.append(at) or len(seen) == 3))
    assert result.status is Status.STOPPED
    assert [at.iteration for at in seen] == [1, 2, 3]
    assert [at.violation for at in seen] == list(result.history.violation)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda y: 1 / 0, "ZeroDivisionError"),
        (lambda y: y * np.nan, "NaN"),
        (lambda y: y[:2], "shape"),
        (lambda y: None, "None"),
    ],
)
def test_a_failing_block_is_named_with_its_iteration(problem, fault, cause):
    calls = itertools.count(1)

    def block(state, penalty):
        y = problem.blocks["y"](state, penalty)
        return fault(y) if next(calls) == 3 else y

    with pytest.raises(pdd.BlockError, match=f"'y' failed in iteration 3.*{cause}") as caught:
        pdd.solve(problem.with_blocks({"y": block}), stop=Stop(sweeps=1))
    assert (caught.value.result.status, caught.value.result.iterations) == (Status.FAILED, 2)
    assert pdd.solve(problem, start=caught.value.result).status is Status.CONVERGED


def test_blocks_cannot_write_to_the_duals(problem):
    def vandal(state, penalty):
        penalty.duals["copy"][0] = 1

    with pytest.raises(pdd.BlockError, match="read-only"):
        pdd.solve(problem.with_blocks({"x": vandal}))


def test_the_switch_rule_follows_table_1():
    penalty, h = pdd.Penalty(0.5, {"c": np.ones(1)}), {"c": np.array([2.0])}
    fell, stuck = pdd.Switch()(penalty, h, [1.0, 0.8]), pdd.Switch()(penalty, h, [1.0, 0.95])
    assert (fell.rho, fell.duals["c"][0]) == (0.5, 5.0)
    assert (stuck.rho, stuck.duals["c"][0]) == (0.4, 1.0)


@pytest.mark.parametrize("order", ORDERS)
def test_every_sweep_has_every_block(order):
    rng = np.random.default_rng(0)
    sweeps = [list(order(4, rng)) for _ in range(50)]
    assert all(set(sweep) == {0, 1, 2, 3} for sweep in sweeps)
    assert len({sweep[0] for sweep in sweeps}) == (1 if order == pdd.Cyclic() else 4)


def test_extrapolation_needs_fewer_sweeps(problem):
    stop = Stop(iterations=1, sweeps=5000, inner_progress=1e-10)
    stiff = evolve(problem, rho=0.005, stop=stop, order=pdd.Cyclic())
    plain, bold = pdd.solve(stiff), pdd.solve(evolve(stiff, extrapolation=0.9))
    assert bold.history.sweeps[0] < 0.7 * plain.history.sweeps[0]
    assert bold.objective == pytest.approx(plain.objective, rel=1e-3)


def test_best_so_far_and_restarts_never_lose(problem):
    def finish(state):
        return evolve(state, x=state.y, t=np.full(1, 2.0))

    short = evolve(problem, finish=finish, rho=0.01, stop=Stop(iterations=2, sweeps=1))
    rng = np.random.default_rng(0)
    each = [pdd.solve(short, seed=rng).objective for _ in range(8)]
    assert pdd.best_of(short, 8).objective == min(each) < max(each)
    finished = []
    stop = Stop(callback=lambda at: finished.append(problem.objective(finish(at.state))))
    assert pdd.solve(evolve(short, keep_best=True), stop=stop).objective == min(finished)


@pytest.mark.parametrize(
    ("bad", "named"),
    [
        (lambda problem: evolve(problem, rho=0), "rho=0"),
        (lambda problem: Stop(iterations=0), "iterations=0"),
        (lambda problem: Stop(violation=np.nan), "violation=nan"),
        (lambda problem: pdd.Switch(shrink=1), "shrink=1"),
        (lambda problem: problem.with_blocks({"z": print}), "choose from: t, x, y"),
        (lambda problem: pdd.solve(problem, seed=-1), "seed=-1"),
        (lambda problem: pdd.solve(problem, start={}), "attrs"),
        (lambda problem: pdd.solve(evolve(problem, objective=lambda _: np.nan)), "objective"),
    ],
)
def test_bad_input_is_refused_by_name(problem, bad, named):
    with pytest.raises(pdd.InputError, match=named):
        bad(problem)


@pytest.mark.parametrize("order", ORDERS)
def test_nan_is_reported_where_the_lagrangian_cannot_see_it(problem, order):
    blind = evolve(problem, objective=lambda state: 0.0, couplings={})
    blocks = {"x": lambda state, penalty: state.x, "t": lambda state, penalty: np.full(1, np.nan)}
    with pytest.raises(pdd.BlockError, match="'t' failed in iteration 1: it returned NaN"):
        pdd.solve(evolve(blind, blocks=blocks), order=order)


@frozen
class Plain:
    label: str
    x: float


@frozen(kw_only=True)
class ByKeyword:
    label: str
    x: float


@frozen
class Mixed:
    x: float = field(kw_only=True)
    _label: str
    twice: float = field(init=False, default=Factory(lambda self: 2 * self.x, takes_self=True))


@define(init=False)
class OwnOrder:
    label: str
    x: float

    def __init__(self, x, label):
        self.__attrs_init__(label, x)


def halving(kind, variable="x"):
    return pdd.Problem(
        start=lambda rng: kind(label="kept", x=1.0),
        objective=lambda state: state.x**2,
        blocks={variable: lambda state, penalty: state.x / 2},
        stop=Stop(iterations=3, sweeps=1, optimality=0),
    )


@pytest.mark.parametrize("kind", [Plain, ByKeyword, Mixed, OwnOrder])
def test_a_state_may_be_any_attrs_class(kind):
    assert pdd.solve(halving(kind)).state == kind(label="kept", x=1 / 8)


def test_a_block_cannot_own_a_derived_field():
    with pytest.raises(pdd.InputError, match="'twice' has init=False"):
        pdd.solve(halving(Mixed, "twice"))


def test_a_rule_may_keep_or_change_the_violations_that_it_is_given(problem):
    kept = []

    def rule(penalty, residuals, violations):
        kept.append((violations, violations.pop()))
        return penalty.ascend(residuals)

    result = pdd.solve(problem, rule=rule, stop=Stop(iterations=2)).resume(iterations=2)
    assert [last for _, last in kept] == result.history.violation.tolist()
    assert [len(rest) for rest, _ in kept] == [0, 1, 2, 3]
