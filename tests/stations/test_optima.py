"""Several stations, against answers that were found in another way."""

import cvxpy as cp
import numpy as np
import pytest

from draws import gaussian
from links import channel
from pdd_precoding import precode

AXES = {"axes": "station,user,rx,tx"}
POWERS = np.array([2.0, 1.0, 4.0])
MASKS = {
    "all": np.ones((3, 4), bool),
    "cells": np.arange(3)[:, None] == [0, 1, 2, 2],
    "clusters": np.arange(3)[:, None] != [0, 1, 2, 0],
}


def single_antenna_users(seed):
    rng = np.random.default_rng(seed)
    return gaussian(rng, 3, 4, 1, 3) * 10 ** rng.uniform(-0.5, 0.3, (3, 4, 1, 1))


def cone_program(h, serving, rate, objective):
    """The least `objective` of the stations' norms at which every user has this rate."""
    x = [cp.Variable((3, 4), complex=True) for _ in h]
    heard = sum(own[:, 0] @ beams for own, beams in zip(h, x, strict=True))
    limits = [x[b][:, k] == 0 for b, k in np.argwhere(~serving)]
    for k in range(4):
        everything = cp.norm(cp.hstack([heard[k], 1]))
        limits.append(np.sqrt(1 + 1 / (2**rate - 1)) * cp.real(heard[k, k]) >= everything)
    cost, more = objective(cp.hstack([cp.norm(beams, "fro") for beams in x]))
    return cp.Problem(cp.Minimize(cost), limits + more).solve(cp.CLARABEL)


@pytest.mark.parametrize("serving", MASKS)
@pytest.mark.parametrize("how", [{"method": "digital"}, {"tx_rf": 3}], ids=str)
def test_max_min_is_that_of_the_cone_program(serving, how):
    h, serving = single_antenna_users(0), MASKS[serving]
    design = precode(h, **AXES, serving=serving, power=POWERS, goal="max-min", **how)

    def highest_load(norms):
        return cp.max(norms / np.sqrt(POWERS)), []

    assert cone_program(h, serving, 0.9999 * design.goal_value, highest_load) <= 1
    assert cone_program(h, serving, 1.001 * design.goal_value, highest_load) > 1


@pytest.mark.parametrize("serving", MASKS)
def test_least_power_is_that_of_the_cone_program(serving):
    h, serving = single_antenna_users(1), MASKS[serving]
    link = {**AXES, "serving": serving, "power": POWERS, "method": "digital"}
    floor = 0.97 * precode(h, goal="max-min", **link).goal_value
    design = precode(h, goal="least-power", min_rate=floor, **link)
    least = cone_program(
        h, serving, floor, lambda norms: (cp.sum(cp.square(norms)), [norms <= np.sqrt(POWERS)])
    )
    assert design.power == pytest.approx(least, rel=2e-3)
    assert (design.station_power < 0.99 * POWERS).any()


@pytest.mark.parametrize("how", [{"method": "digital"}, {"tx_rf": 2}], ids=str)
@pytest.mark.parametrize("serving", [None, 1])
def test_stations_that_cannot_hear_each_other_are_separate_designs(how, serving):
    cells, h = (
        [channel(seed, users=2, rx=2, tx=8) for seed in range(3)],
        np.zeros((3, 6, 2, 8), complex),
    )
    for b, cell in enumerate(cells):
        h[b, 2 * b : 2 * b + 2] = cell
    design = precode(h, **AXES, serving=serving, power=POWERS, **how)
    apart = [precode(cell, power=power, **how) for cell, power in zip(cells, POWERS, strict=True)]
    assert design.sum_rate == pytest.approx(sum(one.sum_rate for one in apart), rel=5e-3)
    assert design.station_power == pytest.approx(POWERS)


def test_cells_at_a_very_high_snr_reach_what_a_start_from_a_moderate_one_does():
    link, rates = {**AXES, "serving": np.arange(3)[:, None] == np.arange(6) % 3}, []
    for seed in range(6):
        h = gaussian(np.random.default_rng(seed), 3, 6, 2, 8)
        starts = None, precode(h, snr_db=25, **link)
        rates.append([precode(h, snr_db=60, start=start, **link).sum_rate for start in starts])
    cold, warm = np.mean(rates, 0)
    assert cold > 0.95 * warm


def test_a_station_that_only_does_harm_leaves_power_unspent():
    h = np.array([[1.0, 0.0], [3.0, 0.1]]).reshape(2, 2, 1, 1) + 0j
    design = precode(h, **AXES, serving=np.eye(2), power=10, method="digital")
    assert design.sum_rate == pytest.approx(np.log2(11), rel=1e-4)
    assert design.station_power == pytest.approx([10, 0], abs=1e-3)


@pytest.mark.parametrize(
    "asked",
    [
        *({}, {"bits": 2}, {"method": "digital"}, {"method": "pdd-paper"}, {"goal": "max-min"}),
        {"method": "digital", "streams": "auto"},
    ],
    ids=str,
)
def test_one_station_gives_the_design_without_the_axis(asked):
    h = channel(users=2, rx=2, tx=8)
    plain, one = precode(h, power=3, **asked), precode(h[None], **AXES, power=3, **asked)
    assert np.array_equal(one.v_rf, plain.v_rf[None])
    assert np.array_equal(one.v_bb, plain.v_bb[None])
    assert np.array_equal(one.user_rates, plain.user_rates)
