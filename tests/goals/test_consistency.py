"""A design for one goal must not lose at it to a design for another."""

import numpy as np
import pytest

from links import channel
from pdd_precoding import geometric_channel, precode

HARDWARE = [
    {},
    {"method": "digital"},
    {"bits": 1},
    {"connection": "subarray"},
    {"tx_handler": [0, 1]},
]
each_hardware = pytest.mark.parametrize("hardware", HARDWARE, ids=str)


def near_and_far(seed):
    return channel(seed, users=2, rx=2, tx=8) * np.reshape([3, 0.4], (2, 1, 1))


@each_hardware
def test_limits_that_hold_anyway_cost_nothing(hardware):
    h, link = near_and_far(0), {"power": 10, **hardware}
    free = precode(h, **link)
    busiest = (abs(free.precoder) ** 2).sum((0, 2)).max()
    for limit in (
        {"antenna_power": 1.01 * busiest},
        {"min_rate": 0.99 * free.user_rates},
        {"below_zero": lambda link: link.rates[0] - 100},
    ):
        assert precode(h, **link, **limit).sum_rate == pytest.approx(free.sum_rate, rel=1e-12)


@each_hardware
@pytest.mark.parametrize("goal", ["sum-rate", "least-power"])
def test_floors_that_max_min_meets_are_met(hardware, goal):
    h, link = near_and_far(1), {"power": 1, "effort": "quick", **hardware}
    floor = 0.999 * precode(h, goal="max-min", **link).goal_value
    design = precode(h, goal=goal, min_rate=floor, **link)
    assert design.status != "infeasible"
    assert design.user_rates.min() >= floor - 1e-6


def test_a_limit_on_each_antenna_converges_at_high_snr():
    design = precode(channel(2, users=3, rx=1, tx=8), power=1000, antenna_power=125)
    assert design.status == "converged"
    assert precode(
        channel(2, users=3, rx=1, tx=8), power=1000, antenna_power=125, start=design
    ).sum_rate == pytest.approx(design.sum_rate, rel=3e-3)


@pytest.mark.filterwarnings("ignore:this link budget")
@pytest.mark.parametrize("bits", [None, 3])
@pytest.mark.parametrize("seed", [35, 43, 54, 241])
def test_max_min_gives_up_no_user_at_a_low_snr(seed, bits):
    rng = np.random.default_rng(seed)
    h = geometric_channel(users=3, rx=2, tx=8, seed=seed) * 10 ** rng.uniform(-1.5, 0, (3, 1, 1))
    fair = {"goal": "max-min", "noise": 10 ** rng.uniform(-3, 0)}
    digital = precode(h, method="digital", **fair)
    assert precode(h, bits=bits, **fair).goal_value > 0.7 * digital.goal_value
