"""The answer and the status do not depend on units, and no run loses a feasible point."""

import autograd.numpy as np
import numpy
import pytest
from numpy.random import default_rng

import pdd
from draws import gaussian
from pdd_blocks import Ball, Box, Sparse

pytestmark = pytest.mark.filterwarnings("error")

NOISE = 1e-13


def power(w):
    return np.sum(abs(w) ** 2)


def shortfall(heard, noise=NOISE):
    powers = abs(heard) ** 2
    return 5 * (np.sum(powers, axis=1) - np.diag(powers) + noise) - np.diag(powers)


def least_power(h):
    """For an SINR of 5, by uplink-downlink duality."""
    h, q = h / NOISE**0.5, numpy.zeros(len(h))
    for _ in range(500):
        heard = numpy.linalg.solve(numpy.eye(h.shape[1]) + h.conj().T * q @ h, h.conj().T)
        q = 5 / 6 / numpy.einsum("km,mk->k", h, heard).real
    return q.sum()


@pytest.mark.parametrize("size", [0, 1e-3, 1, 100])
@pytest.mark.parametrize("decibels", [False, True], ids=["watts", "dBm"])
def test_least_power_from_a_start_of_any_size(decibels, size):
    rng = default_rng(0)
    h, best = (h := 1e-5 * gaussian(rng, 2, 3)), least_power(h)
    start = (size or 1e-2 * decibels) * gaussian(rng, 3, 2)
    in_unit = (lambda watts: 10 * np.log10(1e3 * watts)) if decibels else (lambda watts: watts)
    result = pdd.minimize(
        lambda w: in_unit(power(w)), {"w": start}, below_zero=lambda w: shortfall(h @ w)
    )
    assert result.status == "converged"
    assert power(result.x["w"]) == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("gain", [1, 1e-6])
def test_a_splitting_with_derived_blocks(gain):
    h = gaussian(default_rng(1), 2, 3)
    noise, w = 1e-2 * gain**2, numpy.linalg.pinv(h)
    result = pdd.minimize(
        power,
        {"y": gain * h @ w, "w": w},
        equal=lambda y, w: y - gain * h @ w,
        below_zero={"floors": lambda y: shortfall(y, noise), "budget": lambda w: power(w) - 10},
        blocks="derive",
    )
    best = least_power(h * (NOISE / 1e-2) ** 0.5)
    assert (result.status, result.objective) == ("converged", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize("blocks", [None, "derive"])
@pytest.mark.parametrize("hertz", [1, 1e10])
def test_a_budget_in_hertz(hertz, blocks):
    loads = default_rng(0).uniform(1, 9, 5)
    result = pdd.minimize(
        lambda f: np.sum(hertz * loads / f),
        {"f": np.full(5, 0.1 * hertz)},
        below_zero=lambda f: np.sum(f) - 3 * hertz,
        sets={"f": Box(1e-9 * hertz)},
        blocks=blocks,
    )
    assert result.status == "converged"
    assert result.objective == pytest.approx(np.sqrt(loads).sum() ** 2 / 3, rel=1e-5)


def test_a_constraint_in_huge_units_holds_to_its_last_digits():
    result = pdd.minimize(
        lambda x: x[1] ** 2, {"x": [1, 2]}, equal=lambda x: 1e13 * (x[0] ** 2 - 2)
    )
    assert (result.status, result.x["x"][0]) == ("converged", pytest.approx(2**0.5, rel=1e-12))


@pytest.mark.parametrize("blocks", [None, "derive"])
@pytest.mark.parametrize("gain", [1e-7, 1, 1e7])
def test_an_impossible_floor_is_infeasible_and_is_named(gain, blocks):
    h = gain * np.array([0.6, 0.8j])
    result = pdd.minimize(
        power,
        {"w": np.ones(2, complex)},
        below_zero={
            "easy": lambda w: np.real(w[0]) - 5,
            "floor": lambda w: 1.2 * gain**2 - abs(h @ w) ** 2,
        },
        sets={"w": Ball()},
        blocks=blocks,
    )
    assert result.status == "infeasible"
    assert f"'floor' is missed by {0.2 * gain**2:.3g}" in result.message


@pytest.mark.parametrize("blocks", [None, "derive"])
@pytest.mark.parametrize("iterations", [1, 2, 3])
def test_a_run_that_is_cut_short_keeps_a_feasible_start_or_improves_on_it(iterations, blocks):
    h = 1e-5 * gaussian(default_rng(2), 2, 3)
    start = 1e-5 * numpy.linalg.pinv(h)
    result = pdd.minimize(
        power,
        {"w": start},
        below_zero=lambda w: shortfall(h @ w),
        blocks=blocks,
        stop=pdd.Stop(iterations=iterations),
    )
    assert shortfall(h @ result.x["w"]).max() <= 1e-4 * NOISE
    assert result.objective <= power(start)


def test_a_run_goes_back_when_it_ends_in_a_worse_valley_than_its_start():
    """Under the first penalty the narrow valley on the left is no valley."""
    result = pdd.minimize(
        lambda x, y: -3 * np.exp(-(x**2)) - 2 * np.exp(-((x - 4) ** 2)) - 6 * y * x,
        {"x": 0.0, "y": 0.0},
        equal=lambda y: y,
        sets={"x": Box(-1, 4)},
        rho=10,
    )
    assert (result.status, result.objective) == ("converged", pytest.approx(-3, abs=1e-4))


def test_a_constraint_with_no_multiplier():
    result = pdd.minimize(
        lambda x: power(x - 1), {"x": np.ones(3)}, below_zero=lambda x: power(x[:2])
    )
    assert (result.status, result.objective) == ("converged", pytest.approx(2, rel=1e-5))


def test_a_squared_norm_is_smooth_at_zero():
    wanted = np.arange(6.0).reshape(3, 2)
    result = pdd.minimize(
        lambda x: power(x - wanted) + np.sum(np.linalg.norm(x, axis=1) ** 2),
        {"x": wanted},
        sets={"x": Sparse(1, axis=1)},
    )
    assert (result.status, result.objective) == ("converged", pytest.approx(14 + 41 / 2))
