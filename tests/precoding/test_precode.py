import itertools

import numpy as np
import pytest

import pdd
from draws import gaussian
from links import assert_sound, channel, full_power_rate, rates, water_filling_rate
from pdd_blocks import Continuous, Discrete
from pdd_precoding import Solution, precode, precode_drops

hybrid = pytest.mark.parametrize("method", ["pdd", "pdd-paper"])
every = pytest.mark.parametrize("method", ["pdd", "pdd-paper", "digital"])


@hybrid
@pytest.mark.parametrize("bits", [None, 1, 2, 5, 16])
@pytest.mark.parametrize(("users", "rx", "streams"), [(3, 4, 2), (1, 4, 3), (3, 1, 1)])
def test_designs_are_feasible_and_honest(method, bits, users, rx, streams):
    h = channel(users=users, rx=rx)
    design = precode(h, streams, bits=bits, method=method, power=2, noise=np.arange(1, users + 1))
    assert_sound(design, h, bits)
    assert design.v_bb.shape == (users, users * streams, streams)
    assert (design.v_rf != 0).all()


@pytest.mark.parametrize("seed", range(40))
def test_random_sizes_and_settings_give_sound_designs(seed):
    rng = np.random.default_rng(seed)
    users, rx = (int(size) for size in rng.integers(1, 4, 2))
    streams, bits = int(rng.integers(1, rx + 1)), [None, 1, 2, 7][seed % 4]
    tx = users * streams + int(rng.integers(4))
    h = channel(seed, users, rx, tx) * (rng.random((users, 1, tx)) < 0.8)
    design = precode(
        h,
        streams,
        tx_rf=int(rng.integers(users * streams, tx + 1)),
        rx_rf=int(rng.integers(streams, rx + 1)),
        snr_db=rng.uniform(-60, 60),
        bits=bits,
        effort=["quick", "normal"][seed // 4 % 2],
        method="pdd-paper" if seed % 5 == 0 else "pdd",
    )
    assert_sound(design, h, bits)
    assert np.isfinite(
        [*(stage.sum_rate for stage in design.stages), *design.history.objective]
    ).all()


@every
def test_u_bb_is_the_mmse_combiner_in_the_callers_units(method):
    h, noise = channel() * 1e-5, [1e-12, 4e-12, 2e-12]
    design = precode(h, 2, power=0.1, noise=noise, method=method)
    for k in range(3):
        heard = design.u_rf[k].conj().T @ h[k] @ design.v_rf @ design.v_bb
        covariance = noise[k] * design.u_rf[k].conj().T @ design.u_rf[k]
        covariance += (heard @ heard.conj().swapaxes(1, 2)).sum(0)
        assert design.u_bb[k] == pytest.approx(np.linalg.solve(covariance, heard[k]), rel=1e-6)


@every
def test_units_do_not_matter(method):
    plain = precode(channel(), 2, method=method)
    scaled = precode(channel() * 1e-6, 2, power=1e3, noise=1e-9, method=method)
    assert scaled.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)


@every
@pytest.mark.parametrize("bits", [None, 1])
@pytest.mark.parametrize("gain", [0, 1e-2])
def test_a_silent_or_weak_user_breaks_nothing(method, bits, gain):
    h = channel() * np.array([1, gain, 1])[:, None, None]
    design, without = (precode(each, bits=bits, method=method) for each in (h, h[[0, 2]]))
    assert_sound(design, h, bits and method != "digital")
    assert design.user_rates[1] < 0.01
    assert design.sum_rate > (0.6 if method == "pdd-paper" else 0.97) * without.sum_rate


@every
@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("tx_rf", [3, 6])
def test_no_channel_at_all_gives_no_rate(method, bits, tx_rf):
    h = np.zeros((3, 2, 8))
    design = precode(h, bits=bits, method=method, tx_rf=tx_rf, rx_rf=2)
    assert_sound(design, h)
    assert design.sum_rate == 0


@pytest.mark.parametrize("snr_db", [-200, -20, 0, 40])
def test_one_user_digital_is_water_filling(snr_db):
    h, power = channel(users=1), 10 ** (snr_db / 10)
    gains = np.linalg.svd(h[0], compute_uv=False)[:3] ** 2
    expected = water_filling_rate(gains, power) if snr_db > -99 else gains[0] * power / np.log(2)
    design = precode(h, 3, snr_db=snr_db, method="digital")
    assert design.sum_rate == pytest.approx(expected, rel=1e-8, abs=0)
    assert np.array_equal(design.v_rf, np.eye(12))


@pytest.mark.parametrize("snr_db", [0, 40])
def test_digital_is_a_fixed_point_of_wmmse(snr_db):
    h = channel() * 10 ** (snr_db / 20)
    design = precode(h, 2, method="digital")
    assert design.status == "converged"
    g = h.conj().swapaxes(1, 2) @ design.u_bb
    w = np.linalg.inv(np.eye(2) - g.conj().swapaxes(1, 2) @ design.v_bb)
    mu = np.trace(design.u_bb @ w @ design.u_bb.conj().swapaxes(1, 2), axis1=1, axis2=2).sum()
    x = np.linalg.solve((g @ w @ g.conj().swapaxes(1, 2)).sum(0) + mu * np.eye(12), g @ w)
    assert x / np.linalg.norm(x) == pytest.approx(design.v_bb, abs=1e-4)
    assert design.sum_rate > precode(h, 2).sum_rate


@pytest.mark.parametrize(("rx", "rx_rf"), [(6, 4), (6, 5), (3, 3)])
def test_twice_the_chains_reach_the_digital_rate(rx, rx_rf):
    h = channel(users=2, rx=rx)
    digital = precode(h, 2, method="digital").sum_rate
    exact = precode(h, 2, tx_rf=8, rx_rf=rx_rf)
    assert_sound(exact, h)
    assert exact.sum_rate == pytest.approx(digital, rel=1e-9)
    assert precode(h, 2, tx_rf=8, rx_rf=rx_rf, method="pdd-paper").sum_rate > 0.99 * digital


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_grid_against_brute_force(seed):
    h = channel(seed, users=1, rx=3, tx=5)
    v, u = (np.array(list(itertools.product(Discrete(2).roots, repeat=n))) for n in (5, 3))
    best = np.log2(1 + abs(u.conj() @ h[0] @ v.T).max() ** 2 / 15)
    assert precode(h, bits=2, effort="thorough").sum_rate == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(("bits", "share"), [(None, 0.95), (2, 0.86), (1, 0.66)])
def test_the_default_beats_the_paper_at_its_sizes(bits, share):
    def total(**how):
        return sum(precode(channel(s, 4, 16, 64), 2, bits=bits, **how).sum_rate for s in range(2))

    assert total() > max(total(method="pdd-paper"), share * total(method="digital"))


@hybrid
@pytest.mark.parametrize("bits", [None, 2])
def test_stopping_early_still_gives_a_feasible_design(method, bits):
    h = channel()
    for status, how in {"time_limit": {"time_limit": 1e-9}, "stopped": {"callback": bool}}.items():
        design = precode(h, 2, bits=bits, method=method, **how)
        assert_sound(design, h, bits)
        assert design.status == status
        assert design.sum_rate > 0


def test_later_stages_never_lower_the_rate():
    def until(last):
        return precode(channel(), 2, bits=2, callback=lambda at: at.iteration == last)

    # Within a stage only the last iterate is scored, so a later stop may give less than an earlier.
    *stopped, whole = map(until, (2, 10, 10**6))
    for design in (*stopped, whole):
        assert (np.diff([stage.sum_rate for stage in design.stages]) >= -1e-9).all()
        assert design.stages[0].sum_rate - 1e-9 <= design.sum_rate <= whole.sum_rate


@pytest.mark.parametrize("method", ["pdd", "digital"])
@pytest.mark.parametrize("bits", [None, 2])
def test_a_warm_start_is_never_lost(method, bits):
    earlier = precode(channel(), 2, bits=bits, method=method, effort="thorough")
    h = channel() + 0.03 * channel(1)
    design = precode(h, 2, bits=bits, method=method, start=earlier, effort="quick")
    assert design.sum_rate >= rates(h, earlier.v_rf, earlier.v_bb, earlier.u_rf).sum()


def test_a_user_who_was_blocked_at_the_warm_start_comes_back():
    earlier = precode(channel() * np.array([1, 0, 1])[:, None, None])
    assert precode(channel(), start=earlier).user_rates[1] > 1


class UpperHalf:
    """Phases from 0 to pi."""

    def project(self, values):
        return np.where(
            values.imag < 0, np.where(values.real < 0, -1, 1), Continuous().project(values)
        )


@hybrid
def test_the_two_ends_can_differ_and_handlers_can_be_foreign(method):
    h = channel(users=2, tx=8)
    design = precode(h, tx_handler=UpperHalf(), rx_bits=1, method=method)
    assert_sound(design, h)
    assert design.v_rf.imag.min() >= 0 < design.v_rf.imag.max()
    assert not design.u_rf.imag.any()


@hybrid
def test_a_swapped_block_is_used(method):
    def broken(state, penalty):
        return state.v_rf * np.nan

    with pytest.raises(pdd.BlockError, match="'v_rf' failed in iteration 1"):
        precode(channel(), method=method, blocks={"v_rf": broken})
    assert_sound(precode(channel(), method=method, blocks={"v_rf": "mm"}, bits=3), channel(), 3)


def test_workers_give_the_results_of_one_core():
    h, ticks = np.stack([channel(seed) for seed in range(4)]), []
    many = precode_drops(h, 2, bits=2, jobs=2, progress=lambda: ticks.append(1))
    for drop, design in zip(h, many, strict=True):
        assert np.array_equal(design.v_bb, precode(drop, 2, bits=2).v_bb)
    assert len(ticks) == 4


def test_a_plugins_method_is_held_to_the_constraints():
    def cheat(system, options):
        return Solution(v_rf=np.full((12, 3), 2.0), v_bb=np.eye(3)[None], u_rf=np.ones((3, 4, 1)))

    name = pdd.register(methods={"precoding.cheat": cheat})
    try:
        with pytest.raises(pdd.PluginError, match="'cheat' gave a v_rf"):
            precode(channel(), method="cheat")
    finally:
        pdd.unregister(name)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"streams": 0}, "streams=0"),
        ({"streams": 5}, "streams=5"),
        ({"streams": 1.5}, "streams=1.5"),
        ({"tx_rf": 2}, "tx_rf=2"),
        ({"tx_rf": 13}, "tx_rf=13"),
        ({"rx_rf": 5}, "rx_rf=5"),
        ({"bits": 0}, "bits=0"),
        ({"rx_bits": 17}, "rx_bits=17"),
        ({"snr_db": np.nan}, "snr_db=nan"),
        ({"snr_db": 300}, "check their units"),
        ({"snr_db": 0, "power": 1}, "one or the other"),
        ({"power": -1}, "power=-1"),
        ({"noise": [1, 1]}, "noise="),
        ({"noise": 0}, "noise=0"),
        ({"weights": [0, 0, 0]}, "weights="),
        ({"weights": [1, -1, 1]}, "weights="),
        ({"weights": [1]}, "weights="),
        ({"method": "ppd"}, "choose from:.*pdd-paper"),
        ({"effort": "max"}, "effort 'max'"),
        ({"seed": -1}, "seed=-1"),
        ({"time_limit": 0}, "time_limit=0"),
        ({"start": "d.npz"}, "start is a str"),
        ({"blocks": {"v": "mm"}}, "block 'v'"),
        ({"blocks": {"w": "mm"}}, "choose from: compiled, numpy"),
        ({"order": "cycle"}, "did you mean 'cyclic'"),
        ({"callback": 3}, "callback=3"),
        ({"connection": "subarray", "tx_rf": 5}, "tx_rf=5 must divide"),
        ({"connection": np.ones((3, 3))}, "connection has shape"),
        ({"connection": np.zeros((12, 3))}, "wired to no antenna"),
        ({"tx_handler": "discrete"}, "bits"),
        ({"tx_handler": UpperHalf}, "an instance"),
        ({"noise": -84}, "write -84dBm"),
        ({"power": "3 volts"}, "power='3 volts'"),
        ({"h": "h.npy"}, "load_channels"),
        ({"h": np.full((3, 4, 12), np.inf)}, "h "),
        ({"h": np.ones((4, 12))}, "axes"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, named):
    with pytest.raises(ValueError, match=named):
        precode(**{"h": channel()} | arguments)


def test_a_start_of_another_size_is_refused():
    with pytest.raises(ValueError, match="start has 8 transmit antennas"):
        precode(channel(), start=precode(channel(tx=8)))


def test_kernels_may_not_reorder_sums():
    """If they do, a fresh kernel and its cached copy round differently, and workers disagree."""
    from pdd_precoding.rates.uplink_kernel import minus_rate

    assert minus_rate.targetoptions["fastmath"] == {"contract"}


@pytest.mark.parametrize("seed", range(10, 20))
def test_columns_do_not_cancel_under_a_huge_v_bb(seed):
    h = gaussian(np.random.default_rng(seed), 2, 2, 8) / np.sqrt(2)
    design = precode(h)
    rounded = Discrete(12).project(design.v_rf)
    kept = full_power_rate(h, rounded, design.v_bb, design.u_rf, np.ones(2))
    assert kept > 0.995 * design.sum_rate


def test_a_fine_grid_is_as_good_as_none():
    h = channel(users=2, tx=16)
    fine, free = (precode(h, 2, snr_db=10, bits=bits) for bits in (16, None))
    assert fine.status == "converged"
    assert fine.sum_rate > 0.998 * free.sum_rate


def test_powers_can_be_text_with_units():
    design = precode(channel() * 1e-5, power="30dBm", noise=["-80 dBm", "4pW", 1e-12])
    assert (design.settings.power, *design.settings.noise) == pytest.approx(
        (1, 1e-11, 4e-12, 1e-12), rel=1e-9, abs=0
    )


@pytest.mark.parametrize("design", [precode, lambda h: precode_drops(np.stack([h, h]))])
def test_path_loss_with_a_unit_budget_warns_once(design):
    with pytest.warns(UserWarning, match="next to no rate") as caught:
        design(channel() * 1e-5)
    assert len(caught) == 1


@pytest.mark.parametrize("offered", [UpperHalf, UpperHalf(), lambda state, penalty, more: 0])
def test_registering_a_thing_instead_of_its_builder_is_explained(offered):
    name = pdd.register(handlers={"slip": offered}, block_solvers={"precoding.x.slip": offered})
    try:
        for how in ({"tx_handler": "slip"}, {"blocks": {"x": "slip"}}):
            with pytest.raises(pdd.PluginError, match=r"'slip'.*a function build\("):
                precode(channel(), **how)
    finally:
        pdd.unregister(name)
