"""`min`, `max`, `abs`, norms and `clip` in formulas, against cvxpy and closed forms."""

import autograd.numpy as np
import cvxpy as cp
import numpy
import pytest
from numpy.random import default_rng

import pdd
from draws import gaussian
from pdd.prototyping.formula.kinks import Ball as UnitBall
from pdd.prototyping.formula.kinks import Simplex as UnitSimplex
from pdd.prototyping.formula.kinks import SingularValues
from pdd_blocks import Ball, Box, Continuous, Simplex

pytestmark = pytest.mark.filterwarnings("error")


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)


# Each gives the arguments of `minimize`, and the optimum that cvxpy finds in units near one.


def enclosing_circle(rng):
    places, x = rng.uniform(0, 5, (12, 2)), cp.Variable(2)
    best = least(cp.max(cp.hstack([cp.norm(x - place) for place in places])))
    metres = 1e3 * places
    return {
        "objective": lambda x: np.max(np.sqrt(np.sum((metres - x) ** 2, axis=1))),
        "start": {"x": np.zeros(2)},
    }, 1e3 * best


def weber_point_at_a_customer(rng):
    places, demand, x = rng.normal(size=(6, 2)), np.r_[9, rng.random(5)], cp.Variable(2)
    best = least(sum(d * cp.norm(x - place) for d, place in zip(demand, places, strict=True)))
    return {
        "objective": lambda x: demand @ np.hypot(x[0] - places[:, 0], x[1] - places[:, 1]),
        "start": {"x": np.ones(2)},
    }, best


def quantile_fit_with_a_dead_zone(rng):
    a, b, x = rng.normal(size=(30, 4)), rng.normal(size=30), cp.Variable(4)
    error = a @ x - b
    best = least(cp.sum(cp.maximum(0.8 * error, -0.2 * error, 0.05)))

    def loss(x):
        error = 1e6 * a @ x - b
        return np.sum(np.clip(np.maximum(0.8 * error, -0.2 * error), 0.05, None))

    return {"objective": loss, "start": {"x": np.zeros(4)}}, best


def group_sparse_beams(rng):
    h, w = gaussian(rng, 2, 6), cp.Variable((6, 2), complex=True)
    best = least(sum(cp.norm(row) for row in w), h @ w == np.eye(2))
    return {
        "objective": lambda w: np.sum(np.linalg.norm(w, axis=1)),
        "start": {"w": np.zeros((6, 2), complex)},
        "equal": lambda w: 1e-6 * h @ w - 1e-7 * np.eye(2),
    }, 0.1 * best


def peak_limited_beam(rng):
    h, g, w = gaussian(rng, 8), gaussian(rng, 3, 8), cp.Variable(8, complex=True)
    best = least(-cp.real(h @ w), cp.abs(w) <= 1, cp.sum(cp.abs(g @ w)) <= 0.5)
    return {
        "objective": lambda w: -np.real(1e-5 * h @ w),
        "start": {"w": np.zeros(8, complex)},
        "below_zero": [
            lambda w: np.linalg.norm(w, np.inf) - 1,
            lambda w: np.linalg.norm(1e-7 * g @ w, 1) - 0.5e-7,
        ],
    }, 1e-5 * best


def two_hops_share_a_band(rng):
    gains, shares = rng.uniform(1, 30, (2, 5)), cp.Variable((2, 5), nonneg=True)
    rates = cp.log(1 + cp.multiply(gains, shares)) / np.log(2)
    best = least(-cp.min(cp.sum(rates, axis=1)), cp.sum(shares) <= 1)

    def loss(p):
        first, second = np.sum(1e7 * np.log2(1 + 1e-12 * gains * p / 1e-13), axis=1)
        return -min(first, second)

    start = {"p": np.full((2, 5), 0.01)}
    return {"objective": loss, "start": start, "sets": {"p": Simplex(0.1)}}, 1e7 * best


def worst_group_of_absolute_errors(rng):
    a, b, x = rng.normal(size=(3, 8, 5)), rng.normal(size=(3, 8)), cp.Variable(5)
    best = least(cp.max(cp.hstack([cp.norm1(a[k] @ x - b[k]) for k in range(3)])), cp.abs(x) <= 0.2)
    return {
        "objective": lambda x: np.max([np.sum(abs(a[k] @ x - b[k])) for k in range(3)]),
        "start": {"x": np.zeros(5)},
        "sets": {"x": Box(-0.2, 0.2)},
    }, best


def matrix_norms(rng):
    wanted, x = rng.normal(size=(4, 5)), cp.Variable((4, 5))
    best = least(cp.normNuc(x), cp.sigma_max(x - wanted) <= 1.5)
    return {
        "objective": lambda x: np.linalg.norm(x, "nuc"),
        "start": {"x": wanted},
        "below_zero": lambda x: np.linalg.norm(x - wanted, 2) - 1.5,
    }, best


CONVEX = [
    enclosing_circle,
    weber_point_at_a_customer,
    quantile_fit_with_a_dead_zone,
    group_sparse_beams,
    peak_limited_beam,
    two_hops_share_a_band,
    worst_group_of_absolute_errors,
    matrix_norms,
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CONVEX)
def test_convex_kinks_agree_with_cvxpy(case, seed):
    formula, best = case(default_rng(seed))
    result = pdd.minimize(**formula)
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-5))
    assert result.objective == formula["objective"](**result.x) == result.history.objective[-1]


@pytest.mark.parametrize("case", [enclosing_circle, group_sparse_beams, two_hops_share_a_band])
def test_they_do_in_a_derived_block_too(case):
    formula, best = case(default_rng(0))
    result = pdd.minimize(**formula, blocks="derive")
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-5))
    assert pdd.check(result.problem, trials=1)


def test_blocks_that_take_turns_do_not_stop_on_a_ridge():
    """Neither variable alone can lower this where both pieces are equal."""
    result = pdd.minimize(
        lambda x, y: abs(x - y) + 0.1 * ((x - 3) ** 2 + (y - 1) ** 2),
        {"x": 0, "y": 0},
        blocks="derive",
    )
    assert (result.status, result.x) == ("converged", pytest.approx({"x": 2, "y": 2}, abs=1e-4))


def test_max_min_sinr_is_that_of_perron_and_frobenius():
    rng = default_rng(0)
    gains = 1e-10 * rng.exponential(size=(5, 5)) * (1 + 9 * np.eye(5))
    own, cross = np.diag(gains), gains * (1 - np.eye(5))
    result = pdd.maximize(
        lambda p: np.min(own * p / (cross @ p + 1e-12)),
        {"p": np.full(5, 0.02)},
        sets={"p": Simplex(0.1)},
    )
    best = 1 / abs(numpy.linalg.eigvals((cross + 1e-12 / 0.1) / own[:, None])).max()
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-5))


@pytest.mark.parametrize(
    ("objective", "start", "options", "best"),
    [
        (lambda x: -np.maximum(1 - (x - 2) ** 2, 0), 0.5, {}, -1),
        (lambda x: 1 + abs(x @ x - 2.1) + abs(x[0] - np.pi * x[1]) / 3, [1, 2], {}, 1),
        (lambda x: x @ x, [0.3, 0.1], {"equal": lambda x: np.max(x) - 1}, 1),
        (lambda x: x @ x, [0.3, 0.1], {"equal": lambda x: np.min(x) - 1}, 2),
        (lambda x: -np.sum(abs(x)), [0.1, -0.2], {"sets": {"x": Ball()}}, -(2**0.5)),
        (lambda x: x - np.log(np.maximum(x, 1e-12)), 5, {}, 1),
        (lambda x: np.sqrt(np.maximum(x, 1)) + (x + 1) ** 2, 0.5, {}, 1),
        (lambda x: np.minimum(x, 1e30) ** 2 + np.clip(-x, -np.inf, np.inf), 3, {}, -0.25),
        (lambda x: (x / np.linalg.norm(x)) @ np.array([3, 4]), [1, 0], {}, -5),
        (lambda x: np.ptp(x) + np.sum((x - np.arange(3)) ** 2) / 9, [0, 0, 0], {}, 2 / 9),
        (lambda x: np.sum(np.where(x > 9, 0, abs(x - 1))) + x @ x / 4, [3, 2], {}, 0.5),
    ],
)
def test_kinks_in_awkward_places(objective, start, options, best):
    result = pdd.minimize(objective, {"x": start}, **options)
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-5))


def test_the_problem_lists_its_kinks_and_no_smooth_function():
    problem = pdd.formulate(
        lambda x, y: (
            np.max(x) + np.sum(abs(x) ** 2 + np.maximum(x, 0) ** 3) + np.linalg.norm(y) ** 2
        ),
        {"x": np.ones(3), "y": np.ones((2, 4), complex)},
        below_zero={"rows": lambda y: np.linalg.norm(y, axis=1) - np.sum((2 * abs(y)[0]) ** 2)},
    )
    assert str(problem).splitlines()[2:] == [
        "Its kinks:",
        "  max in the objective: 1 of 3 entries, in x",
        "  norm in constraint 'rows': 2 of 4 entries, in y",
    ]
    assert set(pdd.solve(problem, stop=pdd.Stop(iterations=1)).duals) == {"rows"}


@pytest.mark.parametrize("source", ["numeric", "jax", "comparison"])
def test_a_kink_that_cannot_be_seen_is_named_as_the_likely_cause(source):
    def size(value):
        return (value if value > 0 else -value) if source == "comparison" else abs(value)

    result = pdd.minimize(
        lambda x: size(x @ x - 2.1) + size(x[0] - np.pi * x[1]) / 3 + x[0] / 9,
        {"x": [1, 2]},
        gradient=None if source == "comparison" else source,
        stop=pdd.Stop(iterations=3),
    )
    assert result.status != "converged"
    assert "the objective has a kink, that is the likely cause" in result.message


def test_a_closed_form_keeps_the_kinks_of_its_variable_as_they_are():
    def best_x(state, penalty):
        return Continuous().project(np.array([1j, 1]))

    problem = pdd.formulate(
        lambda x: abs(x[0] - 2j) + abs(x[1] - 2),
        {"x": np.ones(2)},
        sets={"x": Continuous()},
        blocks={"x": best_x},
    )
    assert "left to a closed form" in str(problem)
    assert pdd.check(problem, trials=1)
    assert pdd.solve(problem).status == "converged"


@pytest.mark.parametrize(
    "dual_set",
    [
        *(UnitSimplex("max", axes) for axes in [(0,), (1,), (0, 1)]),
        *(UnitBall("norm", axes) for axes in [(), (0,), (0, 1)]),
        *(SingularValues("norm", (0, 1), largest) for largest in (False, True)),
    ],
)
def test_a_smoothed_kink_is_a_lower_bound_with_the_right_gradient(dual_set):
    for rng in map(default_rng, range(5)):
        z, y, step = rng.normal(size=(3, 3, 4))
        y, rho = dual_set.project(y), 10 ** rng.uniform(-2, 1)
        (value, u), (exact, subgradient) = dual_set.smoothed(z, y, rho), dual_set.exact(z)
        ahead, behind = (dual_set.smoothed(z + h * step, y, rho)[0].sum() for h in (1e-7, -1e-7))
        assert (ahead - behind) / 2e-7 == pytest.approx(np.sum(u * step), abs=1e-6)
        assert np.all(value <= exact + 1e-12)
        assert dual_set.smoothed(z, subgradient, rho)[0] == pytest.approx(exact)
