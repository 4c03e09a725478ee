"""Goals and limits against answers that are known to be the best."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

from draws import gaussian
from judge import assert_honest
from links import water_filling_rate
from pdd_precoding import precode

# With twice as many RF chains as users, phase shifters make any digital precoder.
as_good_as_digital = pytest.mark.parametrize(
    "how", [{"method": "digital"}, {"tx_rf": 6}], ids=["digital", "hybrid"]
)


def near_and_far(seed):
    """Three single-antenna users, 20 dB apart in all."""
    return gaussian(np.random.default_rng(seed), 3, 1, 8) * np.reshape([3, 1, 0.3], (3, 1, 1))


def least_power(h, floors):
    """By uplink-downlink duality: the fixed point of the uplink's powers."""
    g, targets, powers = h[:, 0], np.exp2(floors) - 1, np.zeros(len(h))
    gram = g @ g.conj().T
    for _ in range(10_000):
        errors = np.linalg.inv(np.linalg.inv(gram) + np.diag(powers)).diagonal().real
        before, powers = powers, targets * (1 / errors - powers)
        if np.allclose(powers, before, rtol=1e-10, atol=0):
            return powers.sum()
    raise AssertionError("the reference did not converge")


@as_good_as_digital
@pytest.mark.parametrize("floors", [[2.0, 2.0, 2.0], [5.0, 0.2, 1.0], [0.01, 0.0, 3.0]])
def test_least_power_is_that_of_duality(how, floors):
    h, asked = near_and_far(0), {"min_rate": floors, "power": 100.0, **how}
    design = precode(h, goal="least-power", **asked)
    assert_honest(design, h, **asked)
    assert design.status == "converged"
    assert design.power == pytest.approx(least_power(h, floors), rel=1e-4)
    assert design.goal_value == pytest.approx(-design.power)
    assert design.kkt_residual < 1e-3


@as_good_as_digital
@pytest.mark.parametrize(("power", "weights"), [(1.0, [1, 1, 1]), (300.0, [2, 1, 0.5])])
def test_max_min_is_that_of_duality(how, power, weights):
    h, weights = near_and_far(1), np.array(weights)
    best = brentq(lambda level: least_power(h, level * weights) - power, 1e-3, 10)
    design = precode(h, goal="max-min", power=power, weights=weights, **how)
    least = (assert_honest(design, h, power=power, **how) / weights).min()
    assert least == pytest.approx(best, rel=1e-4)
    assert design.goal_value == pytest.approx(least)
    assert design.kkt_residual < 1e-3


@as_good_as_digital
@pytest.mark.parametrize(("share", "status"), [(1.01, "converged"), (0.99, "infeasible")])
def test_floors_are_infeasible_just_where_duality_says(how, share, status):
    h, floors = near_and_far(2), [2.0, 2.0, 2.0]
    asked = {"min_rate": floors, "power": share * least_power(h, floors), **how}
    design = precode(h, **asked)
    assert assert_honest(design, h, **asked).min() > 1.95
    assert design.status == status


@as_good_as_digital
def test_proportional_fairness_on_orthogonal_users(how):
    gains, weights = np.array([100.0, 10.0, 1.0]), np.array([1.0, 2.0, 1.0])
    h = np.eye(8)[:3, None] * np.sqrt(gains)[:, None, None]

    def cost(z):
        return -weights @ np.log(np.log2(1 + gains * z**2 / (z @ z)))

    design = precode(h, goal="proportional-fair", weights=weights, **how)
    assert design.goal_value == pytest.approx(-minimize(cost, np.ones(3)).fun, abs=1e-5)


@pytest.mark.parametrize("how", [{"method": "digital"}, {"tx_rf": 4, "rx_rf": 2}])
@pytest.mark.parametrize("limits", [[0.5] * 6, [0.1, 0.2, 0.4, 1.0, 2.0, 3.0]])
def test_antenna_limits_are_those_of_the_convex_program(how, limits):
    cp = pytest.importorskip("cvxpy")
    h = gaussian(np.random.default_rng(3), 1, 2, 6)
    q = cp.Variable((6, 6), hermitian=True)
    best = cp.Problem(
        cp.Maximize(cp.log_det(np.eye(2) + h[0] @ q @ h[0].conj().T)),
        [q >> 0, cp.real(cp.diag(q)) <= limits, cp.real(cp.trace(q)) <= 4],
    ).solve(solver="CLARABEL")
    asked = {"streams": 2, "power": 4.0, "antenna_power": limits, **how}
    design = precode(h, **asked)
    assert assert_honest(design, h, **asked).sum() == pytest.approx(best / np.log(2), rel=1e-4)
    assert design.kkt_residual < 1e-3


def test_energy_efficiency_is_that_of_water_filling_at_the_best_power():
    h = gaussian(np.random.default_rng(4), 1, 2, 6)
    gains = np.linalg.svd(h[0], compute_uv=False) ** 2
    best = -minimize(
        lambda z: -water_filling_rate(gains, np.exp(z[0])) / (np.exp(z[0]) / 0.5 + 2), [0.0]
    ).fun
    goal = "energy-efficiency:circuit=2,efficiency=0.5"
    design = precode(h, 2, power=100, goal=goal, method="digital")
    assert design.sum_rate / (design.power / 0.5 + 2) == pytest.approx(best, rel=1e-5)
    assert design.goal_value == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("hardware", [{}, {"bits": 2}, {"connection": "subarray"}], ids=str)
def test_each_goal_beats_the_sum_rates_design_at_its_own_game(hardware):
    h = gaussian(np.random.default_rng(5), 2, 2, 8) * np.reshape([3, 0.3], (2, 1, 1))
    asked = {"power": 10.0, **hardware}
    plain = precode(h, **asked)
    # On restricted hardware, fresh starts can end at a local optimum that loses to this design.
    asked["start"] = plain if hardware else None
    assert precode(h, goal="max-min", **asked).user_rates.min() > plain.user_rates.min()
    fair = precode(h, goal="proportional-fair", **asked)
    assert fair.user_rates.prod() > plain.user_rates.prod()
    thrifty = precode(h, goal="least-power", min_rate=0.9 * plain.user_rates, **asked)
    assert thrifty.short_users == []
    assert thrifty.power < plain.power
