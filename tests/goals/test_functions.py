"""Goals and limits that the caller writes, or that a plugin brings."""

import autograd.numpy as anp
import numpy as np
import pytest

import pdd
from judge import assert_honest
from links import channel, wide_channel
from pdd_precoding import Link, precode
from pdd_precoding.goals.examples import sensing

H = channel(users=2, rx=2, tx=8)


@pytest.mark.parametrize("how", [{"method": "digital"}, {}, {"bits": 3}], ids=str)
def test_a_function_equal_to_the_sum_rate_does_as_well(how):
    design = precode(H, power=10, goal=lambda link: anp.sum(link.rates), **how)
    assert design.goal_value == pytest.approx(design.sum_rate)
    # On a grid the two searches end at different local optima.
    assert design.sum_rate > precode(H, power=10, **how).sum_rate * (
        0.99 if how.get("bits") else 1 - 1e-4
    )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_scale_of_a_function_does_not_matter(scale):
    design = precode(H, power=10, goal=lambda link: scale * anp.sum(link.rates))
    assert design.sum_rate == pytest.approx(precode(H, power=10).sum_rate, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_limit_on_the_power_equals_a_lower_budget(scale):
    design = precode(H, power=10, below_zero=lambda link: scale * (link.power - 2))
    assert design.power <= 2
    assert design.sum_rate == pytest.approx(precode(H, power=2).sum_rate, rel=1e-4)


@pytest.mark.parametrize("h", [H, channel(4, users=2, rx=2, tx=8)], ids=["usual", "slow"])
def test_a_limit_on_the_rates_equals_min_rate(h):
    floors = np.array([0.0, precode(h, power=10).user_rates[1] + 0.5])
    design = precode(h, power=10, below_zero={"floors": lambda link: floors - link.rates})
    assert (design.user_rates >= floors - 1e-6).all()
    # From fresh starts, the two may end at different local optima.
    built_in = precode(h, power=10, min_rate=floors, start=design, stages=["polish"])
    again = precode(h, power=10, below_zero=lambda link: floors - link.rates, start=built_in)
    assert again.sum_rate == pytest.approx(built_in.sum_rate, rel=1e-4)
    assert design.kkt_residual < 1e-3


@pytest.mark.parametrize("bits", [None, 2])
def test_a_limit_on_the_precoder_protects_a_bystander(bits):
    bystander = channel(7, users=1, rx=1, tx=8)[0]

    def leak(link):
        return anp.sum(abs(bystander @ link.x) ** 2) - 0.1

    design = precode(H, power=10, bits=bits, below_zero=[leak])
    assert_honest(design, H, power=10, bits=bits)
    assert np.sum(abs(bystander @ design.precoder) ** 2) <= 0.1 + 1e-6


def test_least_power_for_a_sum_rate_undoes_the_best_sum_rate_for_a_power():
    wanted = precode(H, power=3, method="digital").sum_rate
    asked = {"goal": "least-power", "below_zero": lambda link: wanted - anp.sum(link.rates)}
    assert precode(H, power=10, method="digital", **asked).power == pytest.approx(3, rel=1e-4)


def test_a_limit_that_cannot_hold_is_infeasible():
    design = precode(H, below_zero=lambda link: 2 - link.power)
    assert design.status == "infeasible"
    assert "below_zero" in design.message
    assert design.power == pytest.approx(1)


# On the second draw, unloaded steps merge two RF chains, and the rates are lost in rounding.
@pytest.mark.parametrize("seed", [0, 3000])
def test_a_wideband_link_is_in_the_callers_units(seed):
    h = wide_channel(seed, users=2, rx=2, tx=8)

    def goal(link):
        assert link.x.shape == (3, 8, 2)
        return anp.sum(link.rates) - anp.sum(abs(link.x) ** 2) / 3 - link.power

    design = precode(h, axes="subcarrier,user,rx,tx", power=10, goal=goal)
    assert design.power < 5
    assert design.goal_value == pytest.approx(design.sum_rate - 2 * design.power)


def test_sensing_is_its_formula():
    x = precode(H).precoder[..., 0].T
    degrees = np.add.outer([-30, 20], np.linspace(-5, 5, 11)).ravel()
    steering = np.exp(1j * np.pi * np.outer(range(8), np.sin(np.radians(degrees))))
    wanted = steering @ steering.conj().T / steering.size
    error = np.linalg.norm(x @ x.conj().T - wanted) ** 2 / np.linalg.norm(wanted) ** 2
    assert sensing([-30, 20], weight=3)(Link(np.ones(2), 2 * x, 4)) == pytest.approx(2 - 3 * error)


def test_sensing_trades_rate_for_power_in_the_sector():
    towards = np.exp(-1j * np.pi * np.arange(8) * np.sin(np.radians(40)))
    light, heavy = (precode(H, power=10, goal=f"sensing:angles=40,weight={w}") for w in (0.1, 30))
    assert light.sum_rate > heavy.sum_rate
    shares = [np.sum(abs(towards @ one.precoder) ** 2) / (8 * one.power) for one in (light, heavy)]
    assert shares[0] < 0.5 < shares[1]


def test_a_plugin_brings_a_goal_with_parameters():
    class Plugin:
        @pdd.hookimpl
        def pdd_goals(self):
            return {"precoding.favour": lambda user=0: lambda link: link.rates[user]}

    name = pdd.register(Plugin())
    try:
        design = precode(H, power=10, goal="favour:user=1", method="digital")
    finally:
        pdd.unregister(name)
    alone = np.log2(1 + 10 * np.linalg.norm(H[1], 2) ** 2)
    assert design.user_rates[1] == pytest.approx(alone, rel=1e-4)
    assert design.settings.goal == "favour:user=1"


def test_a_limit_that_asks_for_a_deep_null_is_met_at_little_cost():
    h, bystander = channel(12, users=2, rx=2, tx=8), channel(62, users=1, rx=1, tx=8)[0]
    design = precode(
        h, power=10, below_zero=lambda link: anp.sum(abs(bystander @ link.x) ** 2) - 1e-4
    )
    assert design.status == "converged"
    assert (abs(bystander @ design.precoder) ** 2).sum() < 2e-4
    null = np.eye(8) - np.linalg.pinv(bystander) @ bystander
    assert design.sum_rate > 0.9 * precode(h @ null, power=10, method="digital").sum_rate


@pytest.mark.filterwarnings("ignore:invalid value encountered in log")
@pytest.mark.parametrize("how", [{"method": "digital"}, {}, {"bits": 3}], ids=str)
@pytest.mark.parametrize("share", [0.8, 1.5])
def test_a_goal_without_a_value_at_the_start_gets_one_or_is_infeasible(how, share):
    h = H * np.array([1, 0.05])[:, None, None]
    fair = precode(h, goal="max-min", **how).user_rates
    least = share * fair.min()
    design = precode(h, goal=lambda link: anp.sum(anp.log(link.rates - least)), **how)
    if share < 1:
        assert design.status == "converged"
        assert design.goal_value >= np.log(fair - least).sum()
    else:
        assert design.status == "infeasible"
        assert design.user_rates == pytest.approx(fair)
