"""`minimize`, with default settings, against published optima, closed forms and other solvers."""

import itertools
import math

import autograd.numpy as np
import pytest
from numpy.random import default_rng
from scipy import optimize

import pdd
from draws import gaussian
from pdd_blocks import (
    L1,
    Ball,
    Binary,
    Box,
    Continuous,
    Discrete,
    Projection,
    Rates,
    Simplex,
    Sphere,
)
from prototyping.hock_schittkowski import CASES

pytestmark = pytest.mark.filterwarnings("error")


def reaches(result, optimum):
    assert result.status == "converged"
    assert max(result.violation, result.kkt) <= 1e-6
    assert result.objective == pytest.approx(optimum, rel=1e-5, abs=0 if optimum else 1e-9)


def solve_case(case, objective_unit=1.0, constraint_unit=1.0, units=1.0):
    def scaled(function, unit):
        return function and (lambda x: unit * np.array(function(*(x / units))))

    return pdd.minimize(
        scaled(case.objective, objective_unit),
        {"x": np.array(case.start) * units},
        equal=scaled(case.equal, constraint_unit),
        below_zero=scaled(case.below_zero, constraint_unit),
        sets=case.bounds and {"x": Box(*(np.array(bound) * units for bound in case.bounds))},
    )


@pytest.mark.parametrize("number", CASES)
def test_hock_schittkowski(number):
    reaches(solve_case(CASES[number]), CASES[number].optimum)


@pytest.mark.parametrize(
    ("objective", "constraints", "variables"),
    [(1e-12, 1, 1), (1e12, 1e-8, 1), (1, 1e5, 1), (1, 1, np.array([1e-4, 1, 1e4, 1e-2]))],
)
@pytest.mark.parametrize("number", [40, 71])
def test_units_do_not_matter(number, objective, constraints, variables):
    case = CASES[number]
    reaches(solve_case(case, objective, constraints, variables), case.optimum * objective)


def test_a_line_search_survives_values_that_differ_only_by_rounding():
    for number in (19, 34, 64):
        unit = 10 ** default_rng(number).uniform([-8, -5], [8, 4])
        reaches(solve_case(CASES[number], *unit), CASES[number].optimum * unit[0])


COSTS = np.arange(6.0)
AWKWARD = {
    "no constraints": (0, lambda x: (x[0] - 1e6) ** 2 + (x[0] * x[1] - 2) ** 2, [1, 1], {}),
    "large and zero at the start": (-1.21e14, lambda x: 1e14 * ((x - 1.1) ** 2 - 1.21), 0, {}),
    "unlike units from zero": (
        0.5,
        lambda x: (x[0] / 1e7 - 1) ** 2 + (x[1] * 1e6 - 1) ** 2,
        [0, 0],
        {"equal": lambda x: x[0] / 1e7 + x[1] * 1e6 - 1},
    ),
    "quintic": (-1, lambda x: -(x**5), 0.5, {"equal": lambda x: x - 1}),
    "cubic": (2, lambda x: np.sum(x**3), [3, 1], {"equal": lambda x: x.sum() - 2, "rho": 1e4}),
    "caught in a corner": (
        2,
        lambda x: x.sum(),
        [0, 0],
        {"equal": lambda x: x[0] * x[1] - 1, "sets": {"x": Box(0)}},
    ),
    "steep only at the start": (
        4.5,
        lambda x: np.sum((x - 2) ** 2) / 2 + 2,
        [40, 0],
        {"below_zero": lambda x: [np.exp(x[0]) - 1, x[1] - 1]},
    ),
    "redundant": (0.5, lambda x: x @ x, [1, 2], {"equal": [lambda x: x.sum() - 1] * 2}),
    "NaN outside": (
        -math.log(np.exp(-COSTS).sum()),
        lambda x: x @ (np.log(x) + COSTS),
        np.ones(6),
        {"equal": lambda x: x.sum() - 1},
    ),
    "infinite slope at the start": (
        -(55**0.5),
        lambda x: -np.sqrt(x) @ COSTS[1:],
        np.zeros(5),
        {"below_zero": lambda x: x.sum() - 1, "sets": {"x": Box(0)}},
    ),
    "raises outside": (1, lambda x: x - math.log(x), 30, {"gradient": "numeric"}),
    "a vertex": (0, lambda x: (x[0] - 0.3) ** 2, [5, 0], {"sets": {"x": Simplex()}}),
    "a point and an interval": (
        0,
        lambda x: (x - 1.5) ** 2,
        0,
        {"sets": {"x": Projection(lambda x: np.where(x < 0.5, 0, np.clip(x, 1, 2)))}},
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problems(name):
    optimum, objective, start, options = AWKWARD[name]
    reaches(pdd.minimize(objective, {"x": start}, **options), optimum)


@pytest.mark.parametrize(
    ("status", "objective", "options"),
    [
        ("infeasible", lambda x: x @ x, {"equal": lambda x: x @ x + 1}),
        ("infeasible", lambda x: x[0], {"below_zero": lambda x: [1 - x[0], x[0] - 0.999]}),
        ("infeasible", lambda x: x[0], {"equal": lambda x: x.sum() - 3, "sets": {"x": Ball()}}),
        ("unbounded", lambda x: x[0], {}),
        ("unbounded", lambda x: -np.log(x[0]), {}),
        ("unbounded", lambda x: x[0] + x[1] ** 2, {"equal": lambda x: x[1] - 1}),
        ("stalled", lambda x: 1 + np.sum(np.sign(x @ x - 2.1) * (x @ x - 2.1)) + x[0] / 9, {}),
    ],
)
def test_failures_get_their_own_status(status, objective, options):
    result = pdd.minimize(objective, {"x": [1, 2]}, **options)
    assert result.status == status
    assert result.message.startswith(pdd.Status(status).message)
    assert "adaptive" not in result.message
    assert np.isfinite(result.x["x"]).all()


def test_an_impossible_constraint_in_tiny_units_does_not_pass():
    equal, stop = lambda x: [1e-8 * (x - 1), 1e-8 * (x - 2)], pdd.Stop(iterations=5)
    assert pdd.minimize(lambda x: x**2, {"x": 0}, equal=equal, stop=stop).status != "converged"


@pytest.mark.parametrize(
    "options", [{"sets": {"x": Sphere()}}, {"equal": lambda x: (x.conj() @ x).real - 1}]
)
def test_a_complex_eigenvector_from_a_start_of_zeros(options):
    a = gaussian(default_rng(0), 12, 12)
    a += a.conj().T
    result = pdd.minimize(lambda x: x.conj() @ a @ x, {"x": np.zeros(12, complex)}, **options)
    reaches(result, np.linalg.eigvalsh(a)[0])


def test_a_real_start_turns_complex_in_a_set_of_phases():
    h = gaussian(default_rng(0), 16)
    result = pdd.minimize(lambda x: -abs(h @ x), {"x": np.ones(16)}, sets={"x": Continuous()})
    reaches(result, -abs(h).sum())


def test_coupled_complex_matrices_give_the_truncated_svd():
    a = gaussian(default_rng(0), 6, 5)
    start = {"x": 0 * a, "u": np.zeros((6, 2), complex), "v": np.zeros((2, 5), complex)}
    result = pdd.minimize(lambda x: np.sum(abs(x - a) ** 2), start, equal=lambda x, u, v: x - u @ v)
    reaches(result, np.sum(np.linalg.svd(a)[1][2:] ** 2))


def test_a_linear_programme_has_its_duals_in_the_callers_units():
    rng = default_rng(0)
    a, cost = rng.normal(size=(4, 10)) * [[1e3], [1], [1e-3], [1]], rng.random(10)
    b = a @ rng.random(10)
    result = pdd.minimize(
        lambda x: cost @ x, {"x": np.zeros(10)}, equal=lambda x: a @ x - b, sets={"x": Box(0)}
    )
    oracle = optimize.linprog(cost, A_eq=a, b_eq=b)
    reaches(result, oracle.fun)
    assert result.duals["equal"] == pytest.approx(-oracle.eqlin.marginals, rel=1e-4)
    assert result.violation == pytest.approx(abs(a @ result.x["x"] - b).max())


def test_columns_on_the_simplex_solve_an_assignment():
    cost = default_rng(0).random((6, 6))
    result = pdd.minimize(
        lambda p: np.sum(cost * p),
        {"p": np.ones((6, 6))},
        equal=lambda p: p.sum(axis=1) - 1,
        sets={"p": Simplex(axis=0)},
    )
    reaches(result, cost[optimize.linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize(
    "where", [L1(), Projection(lambda x: x * (abs(x) >= np.sort(abs(x))[-3]))], ids=["l1", "top-3"]
)
def test_a_sparse_vector_is_recovered(where):
    a, planted = default_rng(0).normal(size=(25, 40)), np.r_[1, -2, 3, np.zeros(37)]
    result = pdd.minimize(
        lambda: 0, {"x": np.zeros(40)}, equal=lambda x: a @ (x - planted), sets={"x": where}
    )
    reaches(result, 6 if isinstance(where, L1) else 0)
    assert result.x["x"] == pytest.approx(planted, abs=1e-5)


@pytest.mark.parametrize("closed", ["", "x", "z", "xz"])
def test_closed_forms_replace_automatic_blocks_one_at_a_time(closed):
    target, calls = np.array([3, 0.2, -1.5]), set()

    def x(state, penalty):
        calls.add("x")
        rho = penalty.rho
        return (2 * rho * target + state.z - rho * penalty.duals["copy"]) / (2 * rho + 1)

    def z(state, penalty):
        calls.add("z")
        return L1().prox(state.x + penalty.rho * penalty.duals["copy"], penalty.rho)

    result = pdd.minimize(
        lambda x: np.sum((x - target) ** 2),
        {"x": np.zeros(3), "z": np.zeros(3)},
        equal={"copy": lambda x, z: x - z},
        sets={"z": L1()},
        blocks={name: {"x": x, "z": z}[name] for name in closed},
    )
    reaches(result, 0.54 + 3.5)
    assert list(result.x["z"]) == [pytest.approx(2.5, 1e-5), 0, pytest.approx(-1, 1e-5)]
    assert calls == set(closed)
    assert pdd.check(result.problem, trials=1)


@pytest.mark.parametrize(("where", "size"), [(Binary(-1, 1), 10), (Discrete(2), 5)])
def test_searches_on_a_grid_are_close_to_brute_force(where, size):
    points = [-1, 1] if isinstance(where, Binary) else [1, 1j, -1, -1j]
    everything, shares = np.array(list(itertools.product(points, repeat=size))), []
    for seed in range(5):
        h = gaussian(default_rng(seed), 3, size)
        result = pdd.minimize(
            lambda x, h=h: -np.sum(abs(h @ x) ** 2), {"x": np.ones(size)}, sets={"x": where}
        )
        assert result.status == "converged"
        assert np.isin(result.x["x"], points).all()
        shares.append(-result.objective / (abs(everything @ h.T) ** 2).sum(1).max())
    assert np.mean(shares) > 0.98


def test_a_knapsack_is_feasible_and_close_to_the_best():
    values, weights = default_rng(0).integers(1, 30, (2, 10))
    result = pdd.minimize(
        lambda x: -values @ x,
        {"x": np.zeros(10)},
        below_zero=lambda x: weights @ x - 60,
        sets={"x": Binary()},
    )
    everything = np.array(list(itertools.product([0, 1], repeat=10)))
    assert (result.status, result.violation) == ("converged", 0)
    assert -result.objective >= 0.95 * (everything @ values)[everything @ weights <= 60].max()


def test_two_halves_equal_the_whole_run():
    def run(**stop):
        return pdd.minimize(
            lambda x, y: x + y,
            {"x": 1, "y": 0},
            equal=lambda x, y: x**2 + y**2 - 2,
            stop=pdd.Stop(**stop),
        )

    half, whole = run(iterations=2), run()
    assert half.status == "iteration_limit"
    assert half.resume(iterations=100).x == whole.x == pytest.approx({"x": -1, "y": -1}, 1e-5)
    assert isinstance(whole.x["x"], float)
    assert whole.resume(optimality=1e-11).kkt <= 1e-11
    assert len(whole.plot().axes) == 3


def test_a_split_relay_settles_although_rotations_of_its_solution_are_as_good():
    rng = default_rng(4)
    h, g = (rng.normal(size=(2, 2, 2)) + 1j * rng.normal(size=(2, 2, 2))) / np.sqrt(2)

    def sent(f, v):
        return np.concatenate([f @ h @ v, f], axis=1)

    first = np.eye(2, dtype=complex) / 2
    result = pdd.minimize(
        lambda y: -Rates((g @ y)[None], streams=2).total,
        {"y": sent(first, first), "f": first, "v": first},
        equal=lambda y, f, v: y - sent(f, v),
        sets={"y": Ball(), "v": Ball()},
        stop=pdd.Stop(iterations=25),
    )
    # One stream along both strongest modes is best here, and has a closed form.
    up, down = (np.linalg.svd(hop)[1][0] ** 2 for hop in (h, g))
    reaches(result, -np.log(1 + up * down / (1 + up + down)))
