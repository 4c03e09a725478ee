"""What every baseline owes its caller."""

from functools import cache

import numpy as np
import pytest

import pdd
from links import water_filling_rate
from pdd_precoding import clustered_channel, geometric_channel, precode

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MIMO, ONE_USER, MISO = (3, 4, 2), (1, 4, 2), (3, 1, 1)  # users, rx, streams
ANY_SYSTEM = ["map", "pe-altmin", "omp", "rbd", "hybrid-bd", "mo-altmin"]
METHODS = [*ANY_SYSTEM, "sohrabi-yu"]
CASES = [*((method, MIMO) for method in ANY_SYSTEM), ("sohrabi-yu", ONE_USER), ("sohrabi-yu", MISO)]
each_case = pytest.mark.parametrize(("method", "sizes"), CASES, ids=str)


def channel(sizes, seed=0):
    return geometric_channel(users=sizes[0], rx=sizes[1], tx=16, seed=seed)


def design(method, sizes, h=None, **settings):
    """A design, checked for feasibility. Sohrabi and Yu need a spare RF chain."""
    settings = {"tx_rf": 4 if sizes == MISO else None} | settings
    made = precode(channel(sizes) if h is None else h, sizes[2], method=method, **settings)
    for analog in (made.v_rf, made.u_rf):
        assert np.allclose(abs(analog), 1)
        assert "bits" not in settings or np.allclose(analog ** (2 ** settings["bits"]), 1)
    assert np.linalg.norm(made.v_rf @ made.v_bb) ** 2 <= made.settings.power * (1 + 1e-9)
    assert np.isfinite(made.user_rates).all()
    return made


@cache
def drop(users, rx, streams, seed):
    h = geometric_channel(users=users, rx=rx, seed=seed)
    return h, precode(h, streams, method="digital", effort="quick").sum_rate


@pytest.mark.parametrize(
    ("method", "sizes", "settings", "published"),
    [
        ("map", (1, 16, 4), {}, 96.4),
        ("mo-altmin", (1, 16, 4), {}, 96.4),
        ("pe-altmin", (1, 16, 4), {}, 96.3),
        ("omp", (1, 16, 4), {}, 86.9),
        ("sohrabi-yu", (1, 16, 4), {}, 96.2),
        ("sohrabi-yu", (1, 16, 4), {"bits": 2}, 88.0),
        ("sohrabi-yu", (4, 1, 1), {"tx_rf": 8}, 95.4),
        ("sohrabi-yu", (4, 1, 1), {"tx_rf": 8, "bits": 1}, 80.6),
        ("rbd", (4, 16, 2), {}, 88.4),
        ("hybrid-bd", (4, 16, 2), {}, 81.5),
    ],
    ids=str,
)
def test_within_a_point_of_other_implementations(method, sizes, settings, published):
    # The mean of 20 drops of `rbd` can itself be a point off.
    drops = [drop(*sizes, seed) for seed in range(80 if method == "rbd" else 20)]
    shares = [design(method, sizes, h, **settings).sum_rate / digital for h, digital in drops]
    assert published - 1 <= 100 * np.mean(shares) <= 100


@each_case
def test_the_same_seed_and_other_units_give_the_same_design(method, sizes):
    first = design(method, sizes)
    assert first.status == "converged"
    assert np.array_equal(first.v_rf, design(method, sizes).v_rf)
    scaled = design(method, sizes, channel(sizes) * 1e-6, power=4, noise=4e-12)
    assert scaled.sum_rate == pytest.approx(first.sum_rate, rel=1e-2)


@each_case
@pytest.mark.parametrize("gain", [0, 1e-2, 1e-160, 1e-310])
def test_a_blocked_user_gets_nothing_and_breaks_nothing(method, sizes, gain):
    h = channel(sizes)
    h[0] *= gain
    rates = design(method, sizes, h).user_rates
    assert rates[0] < 0.05
    assert rates[1:].sum() >= 0.9 * design(method, sizes).user_rates[1:].sum()


@each_case
def test_degenerate_channels(method, sizes):
    h = channel(sizes)
    assert design(method, sizes, 0 * h).sum_rate == 0
    one_path = geometric_channel(users=sizes[0], rx=sizes[1], tx=16, paths=1)
    for hard in (np.repeat(h[:1], len(h), 0), np.ones_like(h), one_path):
        assert design(method, sizes, hard).sum_rate > 1


@each_case
def test_the_rate_grows_from_extremely_low_to_extremely_high_snr(method, sizes):
    rates = [design(method, sizes, snr_db=snr).sum_rate for snr in (-300, -40, 0, 90)]
    assert 0 < rates[0] < rates[1] < rates[2] < rates[3]


@each_case
@pytest.mark.parametrize("tx_rf", [7, 13, 16])
def test_extra_rf_chains_do_no_harm(method, sizes, tx_rf):
    # `hybrid-bd` nulls every receive beam that it can, so more of those may cost it rate.
    more = design(method, sizes, tx_rf=tx_rf, rx_rf=None if method == "hybrid-bd" else sizes[1])
    assert more.sum_rate >= 0.98 * design(method, sizes).sum_rate


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rx", "tx"), [(1, 1), (6, 2)])
def test_as_many_rf_chains_as_antennas_nearly_reach_the_digital_rate(method, rx, tx):
    h = geometric_channel(users=1, rx=rx, tx=tx)
    # `pe-altmin` and `sohrabi-yu` assume equal powers, which suit only a high SNR.
    made = design(method, (1, rx, tx), h, rx_rf=rx, power=1000)
    digital = precode(h, tx, method="digital", power=1000).sum_rate
    if method == "hybrid-bd":  # It water-fills only as many DFT beams as it has transmit chains.
        gains = np.linalg.svdvals(made.u_rf[0, :, :tx].conj().T @ h[0]) ** 2 / rx
        assert water_filling_rate(gains, 1000) - 1e-9 <= made.sum_rate <= digital + 1e-6
    else:
        assert made.sum_rate == pytest.approx(digital, rel=1e-2)


@pytest.mark.parametrize(("method", "sizes"), [c for c in CASES if c[0] != "mo-altmin"], ids=str)
def test_a_fine_grid_costs_little_and_a_coarse_one_works(method, sizes):
    free = design(method, sizes).sum_rate
    assert design(method, sizes, bits=8).sum_rate > 0.95 * free
    assert design(method, sizes, bits=1).sum_rate > 0.25 * free


@pytest.mark.parametrize(
    ("method", "sizes"), [c for c in CASES if c[0] not in ("omp", "rbd", "hybrid-bd")], ids=str
)
def test_running_out_of_time_gives_a_design_and_says_so(method, sizes):
    made = design(method, sizes, time_limit=1e-9)
    assert made.status == "time_limit"
    assert made.sum_rate > 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "policy", [{"blocks": "numpy"}, {"order": pdd.Cyclic()}, {"rule": pdd.Switch()}], ids=str
)
def test_engine_policies_are_refused(method, policy):
    with pytest.raises(pdd.NotApplicable, match=f"{method} .*{next(iter(policy))}"):
        precode(channel(ONE_USER), method=method, **policy)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "map"])
def test_only_map_goes_past_the_narrowband_fully_connected_case(method):
    h, wide = channel(MISO), clustered_channel(users=1, rx=2, tx=4, subcarriers=2)
    for reason, channels, settings in [
        ("wideband", wide, {"axes": "subcarrier,user,rx,tx"}),
        ("subarrays", h, {"tx_rf": 4, "connection": "subarray"}),
        ("masks", channel(ONE_USER), {"rx_connection": [[1], [1], [0], [1]]}),
        ("weights", h, {"weights": [1, 2, 1]}),
        ("start", h, {"start": precode(h, method="rbd")}),
    ]:
        with pytest.raises(pdd.NotApplicable, match=f"{method} .*{reason}"):
            precode(channels, method=method, **settings)
