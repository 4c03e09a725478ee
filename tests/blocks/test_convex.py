"""Convex blocks, against closed forms and solves of the whole problem."""

import sys

import attrs
import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

import pdd
from draws import gaussian
from pdd_blocks import L1, Ball, Box, Continuous, Convex, Projection, Simplex

RNG = np.random.default_rng(0)
H, TARGET = gaussian(RNG, 2, 3), gaussian(RNG, 3, 2)


@attrs.frozen
class State:
    x: np.ndarray
    y: np.ndarray = 0.0


def power(x):
    return anp.sum(abs(x) ** 2)


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def nearest_to(target):
    return lambda x: least(cp.sum_squares(x - target))


def problem_of(block, target, **parts):
    """Starts at zero and minimises |x - target|^2."""
    start = State(np.zeros_like(target))
    usual = {"start": lambda _: start, "objective": lambda s: power(s.x - target)}
    return pdd.Problem(**usual | {"blocks": {"x": block}} | parts)


def step(problem, state=None, name="x"):
    state = state or problem.start(RNG)
    return problem.blocks[name](state, problem.first_penalty(state))


def test_a_step_has_the_closed_form_with_weights_duals_and_a_moving_map(monkeypatch):
    compiled, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a: compiled.append(1) or apply(*a))
    weights, target = np.array([1.0, 30.0]), TARGET[:, 0]
    couplings = {"fit": lambda s: s.y @ s.x - 1j, "other": lambda s: abs(s.y)}
    problem = problem_of(Convex(nearest_to(target)), target, couplings=couplings)
    for rho in (2.0, 0.1, 1e-4):
        a, dual = gaussian(RNG, 2, 3), gaussian(RNG, 2)
        penalty = pdd.Penalty(rho, {"fit": dual, "other": np.ones((2, 3))}, {"fit": weights})
        pulled = a.conj().T * weights / (2 * rho)
        right = target + pulled @ np.full(2, 1j) - a.conj().T @ dual / 2
        x = attrs.evolve(problem, rho=rho).blocks["x"](State(0 * target, a), penalty)
        assert x == pytest.approx(np.linalg.solve(np.eye(3) + pulled @ a, right), abs=1e-7)
    assert len(compiled) == 1


def test_a_large_coupling_has_the_closed_form():
    target = gaussian(RNG, 200)
    problem = problem_of(Convex(nearest_to(target)), target, couplings={"c": lambda s: s.x.conj()})
    assert step(problem) == pytest.approx(target / 1.5, abs=1e-7)


@pytest.mark.parametrize(
    ("where", "target"),
    [
        (Box([0, -np.inf], 0.3), TARGET.real),
        (Box(0, 1), np.float64(3)),
        (Ball(0.5, center=1j), TARGET),
        (Ball(0.5, axis=0), TARGET),
        (Ball(0.5, axis=-1), TARGET.real),
        (Simplex(2), TARGET.real),
        (Simplex(axis=1), TARGET.real),
    ],
)
def test_a_set_is_honoured(where, target):
    problem = problem_of(Convex(nearest_to(target)), target, sets={"x": where})
    assert pdd.solve(problem).state.x == pytest.approx(where.project(target), abs=1e-5)
    assert pdd.check(problem, trials=1)["x"]


def test_a_proximal_term_is_added():
    blocks, term = {"x": Convex(nearest_to(TARGET))}, L1([1.0, 2.0])
    start = {"x": 0 * TARGET}
    result = pdd.minimize(lambda x: power(x - TARGET), start, sets={"x": term}, blocks=blocks)
    assert result.x["x"] == pytest.approx(term.prox(TARGET, 0.5), abs=1e-4)


def test_cones_and_a_joint_block_reach_the_whole_problems_optimum():
    def floors(w):
        heard = H @ w
        return [cp.norm(cp.hstack([heard[k, 1 - k], 1])) <= cp.real(heard[k, k]) for k in (0, 1)]

    def model(w, t):
        return least(t, cp.norm(w, "fro") <= t, *floors(w))

    w, t = cp.Variable((3, 2), complex=True), cp.Variable()
    whole = least(t + cp.sum_squares(w - TARGET), *model(w, t).constraints).solve()
    first = 2 * np.linalg.pinv(H)
    problem = pdd.formulate(
        lambda t, x: t + power(x - TARGET),
        {"w": first, "t": 9.0, "x": first},
        equal=lambda w, x: w - x,
        blocks={"w,t": Convex(model)},
        stop=pdd.Stop(iterations=40, sweeps=3),
    )
    assert pdd.check(problem, trials=1)["w,t"]
    result = pdd.solve(attrs.evolve(problem, rule=pdd.Switch(), rho=0.5))
    assert (result.status, result.objective) == ("converged", pytest.approx(whole, rel=1e-5))


@pytest.mark.parametrize("h", [H, H.real], ids=["complex", "real"])
def test_a_semidefinite_block_finds_the_strongest_mode(h):
    gram = h.conj().T @ h

    def model(q):
        gain = cp.trace(gram @ q)
        return cp.Problem(cp.Maximize(cp.real(gain) if q.is_complex() else gain))

    result = pdd.minimize(
        lambda q: -anp.trace(gram @ q).real,
        {"q": np.eye(3, dtype=h.dtype) / 3},
        below_zero=lambda q: anp.trace(q).real - 1,
        blocks={"q": Convex(model, attributes={"q": {"PSD": True}})},
        stop=pdd.Stop(iterations=8, sweeps=1),
    )
    gains, modes = np.linalg.eigh(gram)
    assert result.objective == pytest.approx(-gains[-1], rel=1e-5)
    assert result.x["q"] == pytest.approx(np.outer(modes[:, -1], modes[:, -1].conj()), abs=1e-4)


def test_an_inequality_may_be_a_convex_expression():
    block = Convex(nearest_to(TARGET), below_zero={"power": lambda x: cp.sum_squares(x) - 1})
    formula = {"below_zero": {"power": lambda x: power(x) - 1}, "blocks": {"x": block}}
    result = pdd.minimize(lambda x: power(x - TARGET), {"x": 0 * TARGET}, **formula)
    assert result.status == "converged"
    assert result.x["x"] == pytest.approx(Ball().project(TARGET), abs=1e-5)
    assert pdd.check(result.problem, trials=1)["x"]


def test_data_and_other_variables_arrive_as_parameters():
    """Successive linearisation of -y |H x|^2 on the unit ball is the power method."""

    def model(x, y, slope):
        return least(-cp.real(cp.conj(slope) @ x) + y)

    block = Convex(model, data={"slope": lambda s: 2 * s.y * H.conj().T @ H @ s.x})
    problem = pdd.Problem(
        start=lambda rng: State(gaussian(rng, 3), 2.0),
        objective=lambda s: -s.y * power(H @ s.x),
        blocks={"x": lambda s, _: s.x},
        sets={"x": Ball()},
    ).with_blocks({"x": block})
    assert pdd.solve(problem).objective == pytest.approx(-2 * np.linalg.norm(H, 2) ** 2, rel=1e-5)


def with_an_epigraph(x):
    bound = cp.Variable(3)
    return least(cp.sum_squares(x - 2), cp.abs(x) <= bound, cp.sum(bound) <= 3)


@pytest.mark.parametrize(
    "model", [lambda x: least(cp.sum_squares(x - 2), cp.norm1(x) <= 3), with_an_epigraph]
)
def test_only_a_point_that_breaks_the_constraints_may_go_uphill(model, monkeypatch):
    solve = cp.Problem.solve

    def sloppy(program, **options):
        solve(program, **options)
        if program.objective.expr.is_quadratic():
            program.var_dict["x"].value -= 1e-3

    monkeypatch.setattr(cp.Problem, "solve", sloppy)
    problem = problem_of(Convex(model), np.full(3, 2.0))
    assert list(step(problem, State(np.ones(3)))) == [1, 1, 1]
    assert step(problem, State(np.full(3, 2.0))) == pytest.approx(np.full(3, 0.999))
    assert problem.blocks["x"].feasible(State(np.full(3, 2.0))).x == pytest.approx(1, abs=1e-4)


def test_another_convex_set_may_be_stated_in_the_model():
    block = Convex(lambda x: least(cp.sum_squares(x - TARGET.real), x >= 0))
    problem = problem_of(block, TARGET.real, sets={"x": Projection(lambda x: x.clip(0))})
    assert step(problem) == pytest.approx(TARGET.real.clip(0), abs=1e-7)


FIT = nearest_to(np.ones(2))
SQUARE = {"g": lambda s: s.x @ s.x - 1}


@pytest.mark.parametrize(
    ("block", "parts", "words"),
    [
        (Convex(lambda x: least(0, x >= 1, x <= 0)), {}, "'x' has no answer.*'infeasible'"),
        (Convex(lambda x: least(cp.sum(x))), {}, "CLARABEL ended with the status 'unbounded'"),
        (Convex(FIT), {"couplings": SQUARE}, "'g' is not affine in x: split"),
        (Convex(FIT), {"below_zero": SQUARE}, "'g' is not affine in x.*below_zero={'g'"),
        (Convex(FIT), {"couplings": {"g": lambda s: abs(s.x)}}, "'g' is not affine"),
        (Convex(FIT), {"couplings": {"g": lambda s: np.log(1 + s.x)}}, "'g' is not affine"),
        (Convex(FIT, below_zero={"g": lambda x: cp.norm(x)}), {"below_zero": SQUARE}, "agree"),
        (Convex(FIT, below_zero={"g": lambda x: -cp.norm(x)}), {"below_zero": SQUARE}, "convex"),
        (
            Convex(FIT, below_zero={"g": lambda x: 0 * x[0] - 1}),
            {"below_zero": SQUARE, "rho": 0.01},
            "no less elsewhere",
        ),
        (Convex(FIT, below_zero={"h": FIT}), {}, "unknown below_zero constraint"),
        (Convex(nearest_to(np.full(2, 3))), {"sets": {"x": Continuous()}}, "set, Continuous"),
        (Convex(nearest_to(-np.ones(2))), {}, "must be that objective or a tight upper bound"),
        (Convex(lambda x, y: least(y * cp.norm(x))), {}, "cannot tell that this is convex"),
        (Convex(lambda x: cp.norm(x)), {}, "must be a cvxpy.Problem"),
        (Convex(lambda x, z: None), {}, "takes 'z'"),
        (Convex(lambda x, z: None, data={"z": lambda s: np.nan}), {}, "z is nan"),
        (Convex(FIT, data={"y": lambda s: 1}), {}, "'y' names both"),
        (Convex(FIT, attributes={"z": {}}), {}, "unknown name in attributes"),
        (Convex(FIT, solver="CLARABELL"), {}, "did you mean 'CLARABEL'"),
        (
            Convex(
                lambda x, z: FIT(x), data={"z": lambda s: -1}, attributes={"z": {"nonneg": True}}
            ),
            {},
            "z is -1.0: it must keep",
        ),
    ],
)
def test_a_failure_names_its_cause(block, parts, words):
    with pytest.raises((pdd.BlockError, pdd.InputError), match=words):
        pdd.solve(problem_of(block, np.ones(2), **parts))


def test_bad_arguments_and_a_missing_cvxpy_are_named(monkeypatch):
    with pytest.raises(pdd.InputError, match="must be a function"):
        Convex(least(0))
    with pytest.raises(pdd.InputError, match="dict of functions"):
        Convex(FIT, data={"z": 1})
    with pytest.raises(pdd.InputError, match="needs its problem"):
        Convex(FIT)(None, None)
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(pdd.InputError, match="pip install cvxpy"):
        Convex(FIT)
