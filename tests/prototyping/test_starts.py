"""`starts=`, `maximize`, and the limits of a run."""

import itertools
import tomllib
from pathlib import Path

import autograd.numpy as np
import pytest
from numpy.random import default_rng

import pdd
from draws import gaussian
from pdd_blocks import L1, Ball, Binary, Box, Continuous, OneOf, Orthonormal, Simplex, Sphere

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("metres", [1e-3, 1e3])
@pytest.mark.parametrize("boxed", [False, True])
def test_starts_find_the_lowest_valley_in_any_units(boxed, metres):
    def bumpy(x):
        return np.sum((x / metres) ** 2 - 9 * np.cos(3 * x / metres))

    formula = {"start": {"x": np.full(2, 2.0 * metres)}}
    formula["sets"] = {"x": Box(-3 * metres, 3 * metres)} if boxed else None
    assert pdd.minimize(bumpy, **formula).objective > -12
    result = pdd.minimize(bumpy, **formula, starts=12)
    assert (result.status, result.objective) == ("converged", pytest.approx(-18))


def test_links_that_interfere_reach_the_best_choice_of_on_and_off():
    ratios = []
    for rng in map(default_rng, range(4)):
        gains = rng.exponential(size=(7, 7))
        own, cross = np.diag(gains), gains * (1 - np.eye(7))

        def rate(p, own=own, cross=cross):
            return np.sum(np.log2(1 + own * p / (cross @ p + 1e-3)))

        best = max(rate(0.2 * np.array(on)) for on in itertools.product([0, 1], repeat=7))
        result = pdd.maximize(rate, {"p": np.full(7, 0.2)}, sets={"p": Box(0, 0.2)}, starts=24)
        ratios.append(result.objective / best)
    assert np.mean(ratios) > 0.99


@pytest.mark.parametrize(
    ("where", "start"),
    [
        (Ball(2, axis=0), np.ones((2, 3), complex)),
        (Sphere(), 1.0),
        (Simplex(3, axis=1), np.ones((2, 3))),
        (Box(None, 5), np.ones(3)),
        (Continuous(), np.ones(3)),
        (Orthonormal(), np.eye(3, 2)),
        (Binary(), np.zeros(3)),
        (OneOf(np.eye(2), axis=0), np.ones((2, 3))),
        (L1(0.1), np.zeros(3)),
    ],
)
def test_more_starts_repeat_stay_in_the_set_and_are_never_worse(where, start):
    waves = default_rng(0).normal(size=np.shape(start))

    def solved(starts):
        def objective(x):
            return np.sum(np.cos(4 * np.real(x) + waves) + abs(x) ** 2 / 9)

        return pdd.minimize(objective, {"x": start}, sets={"x": where}, starts=starts, seed=3)

    one, many = solved(1), solved(3)
    assert (many.status, many.objective <= one.objective) == ("converged", True)
    assert where.project(many.x["x"]) == pytest.approx(many.x["x"], abs=1e-9)
    assert np.array_equal(solved(3).x["x"], many.x["x"])


def test_draws_outside_the_domain_are_passed_over():
    result = pdd.minimize(lambda x: np.sum(x - np.log(x)), {"x": np.full(9, 3.0)}, starts=5)
    assert (result.status, result.objective) == ("converged", pytest.approx(9))


def test_a_callback_ends_all_starts():
    seen = []
    stop = pdd.Stop(callback=lambda progress: seen.append(1) or True)
    result = pdd.minimize(lambda x: x**2, {"x": 3}, equal=lambda x: x**3 - 1, starts=9, stop=stop)
    assert (result.status, len(seen)) == ("stopped", 1)


@pytest.mark.parametrize("starts", [0, 1.5, "many"])
def test_a_bad_number_of_starts_is_named(starts):
    with pytest.raises(pdd.InputError, match="starts="):
        pdd.minimize(lambda x: x**2, {"x": 1}, starts=starts)


@pytest.mark.parametrize(
    "options", [{}, {"blocks": "derive"}, {"gradient": "numeric"}, {"starts": 2}]
)
def test_maximize_reports_the_users_sign(options):
    h, seen = gaussian(default_rng(0), 3), []
    result = pdd.maximize(
        lambda w: np.log2(1 + abs(h @ w) ** 2),
        {"w": np.ones(3, complex)},
        below_zero=lambda w: np.sum(abs(w) ** 2) - 2,
        stop=pdd.Stop(callback=lambda progress: seen.append(progress.objective)),
        **options,
    )
    best = pytest.approx(np.log2(1 + 2 * np.linalg.norm(h) ** 2), rel=1e-5)
    assert result.status == "converged"
    assert [result.objective, result.history.objective[-1], result.resume().objective] == [best] * 3
    assert (seen[-1], result.plot().axes[0].lines[0].get_ydata()[-1]) == (best, best)


def test_under_maximize_a_given_gradient_is_the_objectives_and_a_term_is_a_cost():
    result = pdd.maximize(
        lambda x: -((x - 3) ** 2), {"x": 0}, gradient=lambda x: 6 - 2 * x, sets={"x": L1(2)}
    )
    assert (result.x["x"], result.objective) == pytest.approx((2, -5))


def test_a_time_limit_does_not_lower_the_limit_on_iterations():
    def formulated(**options):
        return pdd.formulate(lambda x: x**2, {"x": 1}, blocks="derive", **options)

    usual, timed = formulated().stop.iterations, pdd.Stop(seconds=9)
    assert formulated(stop=timed).stop.iterations == usual > timed.iterations
    assert pdd.solve(formulated(), stop=timed).problem.stop.iterations == usual
    assert formulated(stop=pdd.Stop(seconds=9, iterations=200)).stop.iterations == 200


def test_the_version_is_the_distributions():
    settings = (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
    assert pdd.__version__ == tomllib.loads(settings)["project"]["version"]
