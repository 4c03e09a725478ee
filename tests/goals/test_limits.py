"""Floors that cannot be met, other units, and what the diagnostics refer to."""

import numpy as np
import pytest

from judge import assert_honest
from links import channel
from pdd_precoding import precode

H = channel(users=2, rx=2, tx=8) * np.reshape([2, 0.5], (2, 1, 1))


@pytest.mark.parametrize("goal", ["sum-rate", "least-power", "max-min"])
def test_an_infeasible_design_comes_near_and_names_who_is_short(goal):
    asked = {"goal": goal, "min_rate": [0.0, 20.0], "power": 10.0}
    design = precode(H, method="digital", **asked)
    assert_honest(design, H, method="digital", **asked)
    assert design.short_users == [1]
    assert "user 1" in design.message
    alone = np.log2(1 + 10 * np.linalg.norm(H[1], 2) ** 2)
    # Shortfalls that agree to this share count as equal, and the goal decides between them.
    assert 20 - design.user_rates[1] == pytest.approx(20 - alone, rel=1e-4)


@pytest.mark.parametrize("goal", ["max-min", "proportional-fair"])
def test_a_user_out_of_reach_does_not_hold_the_others_at_zero(goal):
    h = H * np.reshape([1, 0], (2, 1, 1))
    design = precode(h, goal=goal, tx_rf=4, rx_rf=2)
    assert_honest(design, h)
    assert design.user_rates[0] == pytest.approx(
        np.log2(1 + np.linalg.norm(h[0], 2) ** 2), rel=1e-4
    )


@pytest.mark.parametrize(
    "asked",
    [{"goal": "max-min"}, {"goal": "least-power", "min_rate": 1}, {"antenna_power": 0.1}],
    ids=str,
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_channels_of_zero_give_a_design(asked):
    assert_honest(precode(0 * H, **asked), 0 * H, **asked)


@pytest.mark.parametrize("goal", ["sum-rate", "max-min", "proportional-fair", "least-power"])
def test_watts_and_path_loss_give_the_same_design(goal):
    plain = precode(H, goal=goal, min_rate=1.5, power=10, antenna_power=2)
    real = precode(
        H * 1e-6, goal=goal, min_rate="1.5", power="30dBm", noise="-100dBm", antenna_power="200mW"
    )
    np.testing.assert_allclose(real.user_rates, plain.user_rates, rtol=1e-3)
    assert real.power == pytest.approx(plain.power / 10, rel=1e-3)


@pytest.mark.parametrize("method", ["pdd", "digital"])
def test_least_power_does_not_depend_on_a_budget_that_it_leaves(method):
    tight, loose = (
        precode(H, goal="least-power", min_rate=2, power=power, method=method)
        for power in (10, 1e7)
    )
    assert loose.power == pytest.approx(tight.power, rel=1e-3)


@pytest.mark.parametrize("snr_db", [-30, 50])
def test_max_min_evens_the_rates_at_any_snr(snr_db):
    design = precode(H, goal="max-min", snr_db=snr_db)
    assert design.status == "converged"
    assert design.user_rates[0] == pytest.approx(design.user_rates[1], rel=1e-4)


def test_the_diagnostics_refer_to_the_goal():
    assert precode(H, goal="max-min").kkt_residual < 1e-3
    assert precode(H, goal="max-min", bits=2).single_change_gain == 0
    # With less power the sum rate may leave the weak user out, which is stationary for any goal.
    plain = precode(H, power=10)
    assert precode(H, goal="max-min", power=10, start=plain, stages=[]).kkt_residual > 1e-2


@pytest.mark.parametrize(
    "asked",
    [{"goal": "max-min"}, {"antenna_power": 0.1}, {"antenna_power": 0.1, "min_rate": 9}],
    ids=str,
)
def test_the_residual_needs_no_multipliers_from_the_search(asked):
    design = precode(H, **asked)
    assert design.kkt_residual < 0.1  # A limit on each antenna can leave some hundredths.
    fitted = precode(H, start=design, stages=[], **asked).kkt_residual
    assert fitted < max(1.01 * design.kkt_residual, 1e-2)


def test_a_hopeless_floor_does_not_starve_a_user_with_a_modest_one():
    design = precode(H, min_rate=[0.1, 50], power=10)
    assert design.status == "infeasible"
    assert design.user_rates[0] == pytest.approx(0.1, rel=1e-2)
