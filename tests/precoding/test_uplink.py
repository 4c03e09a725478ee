import numpy as np
import pytest
from scipy.linalg import block_diag

from draws import gaussian
from links import full_power_rate, rates, small_system
from pdd_precoding.goals.builtin import MaxMin
from pdd_precoding.goals.objective import Objective
from pdd_precoding.model.system import by_user
from pdd_precoding.rates.uplink_kernel import PHASE_NOISE
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.variables import DIGITAL, HYBRID

both = pytest.mark.parametrize("digital", [False, True])


def drawn(digital, seed=0, **changes):
    cost = Cost(small_system(seed, **changes), DIGITAL if digital else HYBRID)
    rng = np.random.default_rng(seed)
    x = {name: gaussian(rng, *like.shape) for name, like in cost.like.items() if like.ndim}
    u = x.get("u_rf", np.tile(np.eye(4), (3, 1, 1)))
    return cost, x, (x.get("v_rf", np.eye(12)), u, x["baseband"])


def one_pass(cost, x):
    return cost.on_vector(np.concatenate(list(x.values()), axis=None).view(float))


@both
def test_the_kernel_equals_the_formula(digital):
    uplink, x, (v, u, c) = drawn(digital)
    system, sent, value = uplink.system, u @ c, 0.0
    loading = 0 if digital else PHASE_NOISE
    noise = (np.linalg.norm(sent) ** 2 + 4 * loading * np.linalg.norm(c) ** 2) / system.budget
    projector = v @ np.linalg.inv(v.conj().T @ v + 12 * loading * np.eye(v.shape[1])) @ v.conj().T
    for h, t in zip(system.h, sent, strict=True):
        g = block_diag(*t).conj().T @ np.vstack(h)
        errors = np.linalg.inv(np.eye(6) + g @ projector @ g.conj().T / noise)
        own = [errors[k : k + 2, k : k + 2] for k in (0, 2, 4)]
        value += np.linalg.slogdet(own)[1] @ system.weights
    assert one_pass(uplink, x)[0] == pytest.approx(value)


@both
def test_the_gradient_against_finite_differences(digital):
    uplink, x, _ = drawn(digital)
    rng, gradient = np.random.default_rng(1), one_pass(uplink, x)[1].view(complex)
    for name in x:
        step = {key: 1e-6 * gaussian(rng, *one.shape) * (key == name) for key, one in x.items()}
        ahead, behind = (one_pass(uplink, {k: x[k] + s * step[k] for k in x})[0] for s in (1, -1))
        slope = np.vdot(gradient, np.concatenate(list(step.values()), axis=None)).real
        assert slope == pytest.approx((ahead - behind) / 2, rel=1e-5)


@both
@pytest.mark.parametrize("seed", range(5))
def test_the_downlink_reaches_the_uplinks_rate(digital, seed):
    uplink, x, (v, u, _) = drawn(digital, seed)
    system = uplink.system
    downlink = full_power_rate(system.h, v, by_user(uplink.v_bb(x), 3), u, system.weights)
    assert downlink >= -one_pass(uplink, x)[0] / (2 * np.log(2))


@both
@pytest.mark.parametrize("seed", range(3))
def test_each_user_keeps_its_rate_from_one_link_to_the_other_and_back(digital, seed):
    cost, x, (v, u, _) = drawn(digital, seed, aim=Objective(goal=MaxMin()))
    system, in_uplink = cost.system, cost.metrics(x)[0].rates
    v_bb = cost.v_bb(x)
    v_bb *= np.sqrt(system.budget) / np.linalg.norm(v @ v_bb)
    # Each change of link brings the best receivers, so a rate can only rise.
    assert ((in_downlink := rates(system.h, v, by_user(v_bb, 3), u)) >= in_uplink).all()
    back = x | {"baseband": cost.link.baseband(*cost.analog.matrices(x), v_bb)}
    assert (cost.metrics(back)[0].rates > 0.99 * in_downlink).all()
