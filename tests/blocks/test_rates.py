"""`Rates`, against the formulas written out."""

import autograd
import numpy as np
import pytest

import pdd
from draws import gaussian
from pdd_blocks import Ball, Rates

RNG = np.random.default_rng(0)
WEIGHTS = np.array([1.0, 0.5, 2.0])
ROOTS = gaussian(RNG, 3, 4, 4)
LINKS = {
    "scalar": (gaussian(RNG, 3, 3), {"noise": [1, 2, 3]}),
    "scalar, real, jammed": (RNG.normal(size=(3, 5)), {"streams": 1}),
    "one stream": (gaussian(RNG, 3, 2, 3), {}),
    "two streams, coloured": (gaussian(RNG, 3, 4, 6), {"noise": ROOTS @ ROOTS.conj().mT}),
    "two streams, real": (RNG.normal(size=(3, 2, 6)), {"noise": 0.1}),
    "stacked, jammed": (gaussian(RNG, 2, 3, 3, 7), {"streams": 2}),
}
each_link = pytest.mark.parametrize(("heard", "options"), LINKS.values(), ids=LINKS)


def written_out(heard, noise=1.0, streams=None):
    heard = heard[:, None] if heard.ndim == 2 else heard
    if heard.ndim > 3:
        return np.array([written_out(one, noise, streams) for one in heard])
    streams, rates = streams or heard.shape[-1] // 3, []
    for k, all_streams in enumerate(heard):
        own = noise[k] if np.ndim(noise) else noise
        own = own if np.ndim(own) else own * np.eye(len(all_streams))
        others = np.delete(all_streams, range(k * streams, (k + 1) * streams), 1)
        total, rest = (np.linalg.slogdet(own + a @ a.conj().T)[1] for a in (all_streams, others))
        rates.append(total - rest)
    return np.array(rates)


@each_link
def test_the_rates_and_the_tight_bound_are_the_written_ones(heard, options):
    rates, expected = Rates(heard, weights=WEIGHTS, **options), written_out(heard, **options)
    assert rates.each == pytest.approx(expected)
    assert rates.total == pytest.approx((WEIGHTS * expected).sum())
    assert rates.bound(rates.receivers, rates.mse_weights) == pytest.approx(rates.total)


@each_link
def test_elsewhere_the_bound_is_lower_and_quadratic(heard, options):
    here, move = Rates(heard, weights=WEIGHTS, **options), RNG.normal(size=heard.shape)
    u, w = here.receivers, here.mse_weights
    moved = [Rates(heard + t * move, weights=WEIGHTS, **options) for t in (-0.1, 0.1, 0.3, 0.5)]
    bounds = [rates.bound(u, w) for rates in moved]
    assert all(bound < rates.total for bound, rates in zip(bounds, moved, strict=True))
    assert np.diff(bounds, 3) == pytest.approx(0, abs=1e-9)
    assert here.bound(u, w + 0.1 * gaussian(RNG, *w.shape)) < here.total
    assert here.bound(1.01 * u, w) < here.total
    assert here.bound(u, -w) == -np.inf


@each_link
def test_a_users_own_autograd_finds_the_bound_tangent(heard, options):
    here = Rates(heard, **options)
    total = autograd.grad(lambda x: Rates(x, **options).total)
    bound = autograd.grad(lambda x: Rates(x, **options).bound(here.receivers, here.mse_weights))
    assert total(heard) == pytest.approx(bound(heard))


@pytest.mark.parametrize("snr", [1e-14, 1e14])
def test_extreme_snr_keeps_its_digits(snr):
    rates = Rates(np.eye(2)[None], noise=1 / snr)
    assert rates.total == pytest.approx(2 * np.log1p(snr), rel=1e-12, abs=0)


@pytest.mark.parametrize("gradient", [None, "jax"])
@pytest.mark.parametrize("through_the_bound", [False, True])
def test_minimize_finds_water_filling(gradient, through_the_bound):
    h, start = np.diag([2, 1j])[None], {"x": np.eye(2, dtype=complex) / 2}

    def objective(x, u=None, w=None):
        return -(Rates(h @ x).bound(u, w) if through_the_bound else Rates(h @ x).total)

    if through_the_bound:
        start |= {"u": np.zeros((1, 2, 2), complex), "w": np.eye(2, dtype=complex)[None]}
    result = pdd.minimize(objective, start, sets={"x": Ball()}, gradient=gradient)
    level = (1 + 1 / 4 + 1) / 2
    assert result.status == "converged"
    assert result.objective == pytest.approx(-np.log(4 * level * level))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"heard": np.ones(3)}, r"heard has shape \(3,\)"),
        ({"heard": [[np.nan]]}, "heard must hold finite"),
        ({"heard": np.ones((2, 4))}, "streams="),
        ({"heard": np.ones((3, 2)), "streams": 1}, "each needs its own"),
        ({"streams": 2}, "streams=2"),
        ({"noise": 0}, "noise must be positive"),
        ({"noise": np.eye(2)}, "one a link"),
        ({"noise": np.ones((2, 3, 3))}, "covariances need"),
        ({"weights": [1, -1]}, "zero or more"),
        ({"weights": 1j}, "real number"),
        ({}, r"receivers has shape \(3,\)"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(pdd.InputError, match=words):
        Rates(**{"heard": np.eye(2)} | options).bound(np.ones(3), np.ones(2))
