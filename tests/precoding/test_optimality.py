import numpy as np
import pytest

from links import Nearest, channel, full_power_rate, small_system, wide_channel
from pdd_blocks import Discrete, Masked, OneOf
from pdd_precoding import precode
from pdd_precoding.model.system import by_user
from pdd_precoding.rates.single_changes import best_changes
from pdd_precoding.wmmse.problem import six_blocks


@pytest.mark.parametrize(("tx_bits", "rx_bits"), [(None, None), (2, None), (2, 2)])
def test_the_kkt_residual_against_finite_differences(tx_bits, rx_bits):
    h, weights = wide_channel(users=2, rx=3, tx=6, subcarriers=2), np.array([1.0, 3.0])
    design = precode(
        h,
        axes="subcarrier,user,rx,tx",
        weights=weights,
        tx_bits=tx_bits,
        rx_bits=rx_bits,
        method="pdd-paper",
        callback=lambda at: True,
    )
    parts = [design.v_rf, design.v_bb, design.u_rf]

    def slope(which, index, change):
        values = []
        for sign in (1e-6, -1e-6):
            moved = [part.copy() for part in parts]
            moved[which][index] += sign * change
            values.append(full_power_rate(h, *moved, weights))
        return (values[0] - values[1]) / 2e-6

    size = np.linalg.norm(design.v_bb)
    slopes = [slope(1, at, size * unit) for at in np.ndindex(design.v_bb.shape) for unit in (1, 1j)]
    for which, bits in ((0, tx_bits), (2, rx_bits)):
        if bits is None:
            slopes += [slope(which, at, 1j * z) for at, z in np.ndenumerate(parts[which])]
    expected = np.linalg.norm(slopes) / design.weighted_rate
    assert expected > 1e-3
    assert design.kkt_residual == pytest.approx(expected, rel=1e-5)


LISTS = [[0, 1], [-0.3, 0, 0.3], [1, 0.85j, -0.6, -0.75j]]


@pytest.mark.parametrize(
    "grid", [Discrete(1), Discrete(2), *map(OneOf, LISTS), *map(Nearest, LISTS)]
)
@pytest.mark.parametrize("singular", [False, True])
def test_single_changes_against_brute_force(grid, singular):
    mask, values = 1 - np.eye(12, 7), getattr(grid, "roots", getattr(grid, "values", None))
    system = small_system(tx_handler=Masked(mask, grid), rx_handler=grid)
    problem = six_blocks(system)
    state = problem.project(problem.start(np.random.default_rng(len(values))))
    if singular:
        state.u_rf[:, :, 1] = state.u_rf[:, :, 0]
    state = problem.finish(state)
    entries = np.concatenate([state.v_rf, state.u_rf], axis=None)

    def rate(position, value):
        moved = entries.copy()
        moved[position] = value
        v_rf, u_rf = moved[:84].reshape(12, 7) * mask, moved[84:].reshape(3, 4, 3)
        return full_power_rate(system.h, v_rf, by_user(state.v_bb, 3), u_rf, system.weights)

    brute = [max(rate(n, value) for value in values) for n in range(entries.size)]
    gains, best = np.hstack(best_changes(system, state.v_rf, state.v_bb, state.u_rf))
    assert rate(0, entries[0]) + gains.real == pytest.approx(brute, abs=1e-8)
    assert rate(gains.argmax(), best[gains.argmax()]) == pytest.approx(max(brute))


@pytest.mark.parametrize("bits", [None, 1, 2, 3])
def test_the_default_method_ends_at_a_local_optimum(bits):
    design = precode(channel(), 2, bits=bits)
    assert design.status == "converged"
    assert design.kkt_residual < 1e-2
    assert design.single_change_gain == (None if bits is None else 0)


def test_a_rough_design_reports_a_helpful_change():
    design = precode(channel(), 2, bits=2, method="pdd-paper", callback=lambda at: True)
    assert design.single_change_gain > 0.01
