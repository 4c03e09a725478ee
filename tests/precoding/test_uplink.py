import numpy as np
import pytest
from scipy.linalg import block_diag

import pdd
from draws import gaussian
from links import full_power_rate, small_system
from pdd_precoding.model.system import by_user
from pdd_precoding.rates.uplink_kernel import PHASE_NOISE
from pdd_precoding.uplink.rate import Uplink

both = pytest.mark.parametrize("digital", [False, True])


def drawn(digital, seed=0):
    uplink, rng = (
        Uplink(small_system(seed), pdd.Runs(), digital=digital),
        np.random.default_rng(seed),
    )
    x = {name: gaussian(rng, *like.shape) for name, like in uplink.start.items()}
    return (
        uplink,
        x,
        (x.get("v_rf", np.eye(12)), x.get("u_rf", np.tile(np.eye(4), (3, 1, 1))), x["c"]),
    )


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
    assert uplink.minus_rate(**x)[0] == pytest.approx(value)


@both
def test_the_gradient_against_finite_differences(digital):
    uplink, x, _ = drawn(digital)
    rng, gradient = np.random.default_rng(1), uplink.minus_rate(**x)[1].view(complex)
    for name in x:
        step = {key: 1e-6 * gaussian(rng, *one.shape) * (key == name) for key, one in x.items()}
        ahead, behind = (
            uplink.minus_rate(**{k: x[k] + s * step[k] for k in x})[0] for s in (1, -1)
        )
        slope = np.vdot(gradient, np.concatenate(list(step.values()), axis=None)).real
        assert slope == pytest.approx((ahead - behind) / 2, rel=1e-5)


@both
@pytest.mark.parametrize("seed", range(5))
def test_the_downlink_reaches_the_uplinks_rate(digital, seed):
    uplink, x, (v, u, _) = drawn(digital, seed)
    system = uplink.system
    downlink = full_power_rate(system.h, v, by_user(uplink.v_bb(x), 3), u, system.weights)
    assert downlink >= -uplink.minus_rate(**x)[0] / (2 * np.log(2))
