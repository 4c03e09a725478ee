import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.random import default_rng
from scipy import optimize

import pdd
from draws import gaussian
from pdd_blocks import (
    L1,
    Binary,
    Continuous,
    Discrete,
    Masked,
    Move,
    OneOf,
    Point,
    Search,
    Sparse,
    quasi_newton,
)
from pdd_blocks.lbfgs.circles import Circles, CirclesDescent
from pdd_blocks.lbfgs.history import History

pytestmark = pytest.mark.filterwarnings("error")

LOSSY = np.array([0.9, 0.5j, -0.2, -0.6j])
BOOK = gaussian(default_rng(9), 2, 5)


class Foreign:
    def __init__(self, values):
        self._values = np.asarray(values)

    def project(self, z):
        return self._values[abs(z[..., None] - self._values).argmin(-1)]


class Permutations:
    def project(self, z):
        return np.eye(len(z))[optimize.linear_sum_assignment(-z)[1]]


def every(values, count):
    return np.array(list(itertools.product(values, repeat=count)))


def misfit(a, b):
    def function(x):
        error = a @ x.ravel() - b
        return np.linalg.norm(error) ** 2, {"x": (2 * a.conj().T @ error).reshape(x.shape)}

    return function


def phase_fit(seed, size):
    rng = default_rng(seed)
    a = gaussian(rng, 3 * size, size) / np.sqrt(6 * size)
    return a, a @ Continuous().project(gaussian(rng, size)) + 0.05 * gaussian(rng, 3 * size)


GRIDS = {
    "signs": (Binary(-1, 1), every([-1.0, 1.0], 8)),
    "two bits": (Discrete(2), every([1, 1j, -1, -1j], 5)),
    "lossy": (OneOf(LOSSY), every(LOSSY, 5)),
    "tiny levels": (OneOf([0, 1e-6, 3e-6]), every([0, 1e-6, 3e-6], 6)),
    "one in each row": (OneOf(np.eye(3), axis=1), every(np.eye(3), 4)),
    "columns": (OneOf(BOOK, axis=0), every(BOOK.T, 3).swapaxes(1, 2)),
    "foreign": (Foreign(LOSSY), every(LOSSY, 5)),
    "foreign reals": (Foreign([-1.0, 0.0, 2.0]), every([-1.0, 0.0, 2.0], 5)),
    "permutations": (Permutations(), np.array(list(itertools.permutations(np.eye(4))))),
}


@pytest.mark.parametrize("name", GRIDS)
def test_solve_is_close_to_brute_force(name):
    where, points = GRIDS[name]
    flat, totals = points.reshape(len(points), -1), np.zeros(2)
    for rng in map(default_rng, range(4)):
        a = gaussian(rng, 2 * flat.shape[1], flat.shape[1])
        b = a @ rng.choice(flat, 3).mean(0)
        found = Search(misfit(a, b), {"x": points[0]}, {"x": where}).solve()
        assert abs(flat - found.values["x"].ravel()).max(1).min() < 1e-15
        assert found.objective == pytest.approx(misfit(a, b)(found.values["x"])[0], abs=0)
        totals += found.objective, (abs(flat @ a.T - b) ** 2).sum(1).min()
    assert totals[0] <= 1.05 * totals[1]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_sparse_rows_match_brute_force(unit):
    for rng in map(default_rng, range(3)):
        a, b = gaussian(rng, 6, 7), gaussian(rng, 6, 2)
        best = min(
            np.linalg.lstsq(a[:, k], b)[1].sum() for k in itertools.combinations(range(7), 3)
        )
        function = misfit(np.kron(a, np.eye(2)), unit * b.ravel())
        start = {"x": np.full((7, 2), unit + 0j)}
        found = Search(function, start, {"x": Sparse(3, axis=1)}).solve()
        assert found.values["x"].any(1).sum() == 3
        assert found.objective / unit**2 == pytest.approx(best, rel=1e-6)


def test_refine_turns_only_wired_continuous_phases():
    fit = misfit(*phase_fit(1, 7))

    def function(masked, bits, free):
        value, gradient = fit(np.r_[masked.ravel(), bits, free])
        masked, bits, free = np.split(gradient["x"], [4, 6])
        return value, {"masked": masked.reshape(2, 2), "bits": bits, "free": free}

    start = {"masked": np.ones((2, 2)), "bits": np.array([1j, -1]), "free": np.array([1 + 0j])}
    search = Search(function, start, {"masked": Masked([[1, 0], [1, 1]]), "bits": Discrete(2)})
    found = search.refine(first := search.point(search.start))
    assert found.status == "converged"
    assert found.objective < first.objective
    assert abs(found.values["masked"]) == pytest.approx(np.array([[1, 0], [1, 1]]), abs=1e-14)
    assert list(found.values["bits"]) == [1j, -1]


@pytest.mark.parametrize("bits", [1, 2])
def test_harden_beats_rounding_and_nears_brute_force(bits):
    size, grid, totals = 12 // bits, Discrete(bits), np.zeros(3)
    points = every(grid.roots, size)
    for seed in range(8):
        a, b = phase_fit(seed, size)
        search = Search(function := misfit(a, b), {"x": np.ones(size)}, {"x": grid})
        free = quasi_newton(
            lambda x, f=function: (f(x)[0], f(x)[1]["x"]), np.ones(size), circles=size
        )
        hard = search.harden(search.point({"x": free}), 60, sensitivity=size)
        assert np.array_equal(hard.values["x"], grid.project(hard.values["x"]))
        best = (abs(points @ a.T - b) ** 2).sum(1).min()
        totals += best, hard.objective, function(grid.project(free))[0]
    assert totals[0] - 1e-12 <= totals[1] <= min(totals[2], 1.05 * totals[0])


def test_no_single_change_improves_a_polished_point():
    function = misfit(*phase_fit(0, 10))
    search = Search(function, {"x": np.ones(10)}, {"x": Discrete(2)})
    found = search.polish(search.point(search.start))
    for position, value in itertools.product(range(10), Discrete(2).roots):
        changed = search.changed(found, [Move("x", np.array([position]), np.array([value]))])
        assert changed["x"][position] == value
        assert function(**changed)[0] >= found.objective


@pytest.mark.parametrize(("height", "width"), [(1, 1), (1e-8, 1e3), (1e8, 1e-2)])
def test_constraints_agree_with_slsqp(height, width):
    a, b = default_rng(0).normal(size=(8, 5)), 3 * default_rng(1).normal(size=8)
    generic = optimize.minimize(
        lambda x: misfit(a, b)(x)[0],
        np.ones(5),
        method="SLSQP",
        tol=1e-11,
        constraints=[
            {"type": "eq", "fun": lambda x: x.sum() - 1},
            {"type": "ineq", "fun": lambda x: 0.5 - x @ x},
        ],
    )
    found = Search(
        misfit(a * height**0.5, b * height**0.5),
        {"x": np.ones(5)},
        equal={"sum": lambda x: (width * (x.sum() - 1), lambda w: {"x": width * w + 0 * x})},
        below_zero={"norm": lambda x: (x @ x - 0.5, lambda w: {"x": 2 * w * x})},
    ).solve()
    assert (found.status, found.violation) == ("converged", 0)
    assert found.objective / height == pytest.approx(generic.fun, rel=1e-5)
    assert found.penalty.duals["norm"] > 0


@pytest.mark.parametrize("kind", ["equal", "below_zero"])
@pytest.mark.parametrize("size", [1e-3, 1e-5])
def test_a_constraint_that_is_flat_and_violated_at_the_start_is_met(kind, size):
    def outside(x):
        return 1 - np.vdot(x, x).real, lambda w: {"x": -2 * w * x}

    a, b = np.diag([1, 2, 3, 4 + 0j]), np.zeros(4)
    start = {"x": size * gaussian(default_rng(0), 4)}
    found = Search(misfit(a, b), start, **{kind: {"outside": outside}}).solve()
    assert (found.status, found.violation) == ("converged", 0)
    assert found.objective == pytest.approx(1, rel=1e-5)  # the least singular value, squared


def test_a_constraint_on_bits_is_met_at_the_least_cost():
    points = every([0.0, 1.0], 8)
    for rng in map(default_rng, range(3)):
        a, b = rng.normal(size=(10, 8)), rng.normal(size=10)
        three = {"three": lambda x: (x.sum() - 3, lambda w: {"x": w + 0 * x})}
        found = Search(misfit(a, b), {"x": np.zeros(8)}, {"x": Binary()}, equal=three).solve()
        assert (found.values["x"].sum(), found.violation) == (3, 0)
        best = ((points[points.sum(1) == 3] @ a.T - b) ** 2).sum(1).min()
        assert found.objective == pytest.approx(best)


@pytest.mark.parametrize(("seed", "unit"), [(1, 1e-4)])
def test_minimize_is_no_worse_than_relaxing_rounding_and_solving_again(seed, unit):
    rng = default_rng(seed)
    g, f = unit * gaussian(rng, 8, 2), gaussian(rng, 2, 8)
    start = {"phases": np.exp(2j * np.pi * rng.random(8)), "w": gaussian(rng, 2, 2) / unit}

    def least_power(where):
        return pdd.minimize(
            lambda w: anp.sum(abs(w) ** 2),
            start,
            equal=lambda phases, w: (f * phases) @ g @ w - np.eye(2),
            sets={"phases": where},
        )

    rounded = Discrete(2).project(least_power(Continuous()).x["phases"])
    result = least_power(Discrete(2))
    assert result.status == "converged"
    assert result.objective <= (1 + 1e-5) * np.linalg.norm(np.linalg.inv((f * rounded) @ g)) ** 2


def test_with_no_time_the_answer_is_allowed_and_comes_after_few_calls():
    fit, calls = misfit(*phase_fit(0, 30)), []

    def solve(seconds):
        calls.clear()
        search = Search(
            lambda x: calls.append(x) or fit(x),
            {"x": np.ones(30)},
            {"x": Discrete(2)},
            runs=pdd.Runs(seconds=seconds),
        )
        return search.solve(), len(calls)

    (hurried, few), (_, many) = solve(0), solve(np.inf)
    assert np.isin(hurried.values["x"], Discrete(2).roots).all()
    assert hurried.objective <= fit(np.ones(30))[0]
    assert hurried.status != "converged"
    assert few < many / 10


@pytest.mark.parametrize("blocks", [None, "derive"])
def test_minimize_reports_its_time_limit_with_an_allowed_answer(blocks):
    a, b = phase_fit(0, 30)
    result = pdd.minimize(
        lambda x: anp.sum(abs(a @ x - b) ** 2),
        {"x": np.ones(30)},
        sets={"x": Discrete(2)},
        blocks=blocks,
        stop=pdd.Stop(seconds=0),
    )
    assert result.status == "time_limit"
    assert np.isin(result.x["x"], Discrete(2).roots).all()


def test_a_callback_counts_across_runs_and_stops_them_all():
    seen = []
    runs = pdd.Runs(callback=lambda progress: seen.append(progress.iteration) or len(seen) >= 9)
    Search(misfit(*phase_fit(0, 12)), {"x": np.ones(12)}, {"x": Discrete(1)}, runs=runs).solve()
    assert runs.cut_short == "stopped"
    assert seen == list(range(1, 10))


def test_a_feasible_point_beats_a_lower_one():
    low, feasible = Point(values={}, objective=0, violation=1), Point(values={}, objective=5)
    assert low.or_better(feasible, Point(values={}, objective=6)) is feasible


def test_bad_input_is_named():
    with pytest.raises(pdd.InputError, match="variable in sets"):
        Search(misfit(*phase_fit(0, 2)), {"x": np.ones(2)}, {"y": Binary()})
    with pytest.raises(pdd.InputError, match="finite"):
        Search(lambda x: (np.nan, {"x": x}), {"x": np.ones(2)}).solve()


def test_a_proximal_term_counts():
    function = misfit(np.eye(3), np.array([3, 0.2, -2]))
    found = Search(function, {"x": np.array([3, 1, -2])}, {"x": L1(2)}).solve()
    assert found.values["x"] == pytest.approx([2, 0, -1], abs=1e-6)


@pytest.mark.parametrize("gap", [0, 1e-16, 1e-13])
def test_a_step_from_just_inside_a_bound_leads_downhill_under_a_known_curvature(gap):
    x, bounds = np.array([-gap, 0]), np.array([[-np.inf, -np.inf], [0, np.inf]])
    manifold, gradient = Circles(x, np.empty(0, int), np.ones(2), bounds), np.array([-1, 0.2])
    descent = CirclesDescent(manifold, History(2, 4), rows=np.array([[10.0, -10.0]]))
    here = manifold.iterate(x, 0.0, gradient, np.inf)
    assert gradient @ manifold.retract(here, descent.direction(here)[0], 0.1)[1] < 0
