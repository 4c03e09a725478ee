"""Seeded combinations with several stations, judged from the matrices; and what is refused."""

import attrs
import numpy as np
import pytest

import pdd
from draws import gaussian
from judge import assert_allowed, mean_rates
from pdd_precoding import load_design, network_channel, precode, precode_drops, save_design

AXES = {"axes": "station,user,rx,tx"}
H = gaussian(np.random.default_rng(0), 3, 4, 2, 4)
HARDWARE = [
    {},
    {"bits": 2},
    {"connection": "subarray"},
    {"tx_handler": [1, 0.8j, -0.6]},
    {"connection": "dynamic"},
    {"tx_handler": "dft"},
    {"method": "digital"},
]
GOALS = [
    {},
    {"goal": "max-min"},
    {"goal": "proportional-fair"},
    {"goal": "least-power", "min_rate": 0.1},
    {"min_rate": 0.2},
    {"antenna_power": 0.3},
    {"goal": "energy-efficiency"},
    {"weights": [1, 2, 0]},
]


def drawn(seed):
    """Channels as (station, sample, subcarrier, user, rx, tx) in a list, and the arguments."""
    rng, hardware = np.random.default_rng(seed), HARDWARE[seed % len(HARDWARE)]
    whole_columns = hardware in HARDWARE[4:6]
    antennas = [4, 4] if whole_columns or rng.random() < 0.5 else [6, 4]
    shape = [rng.choice([1, 1, 2]), rng.choice([1, 2]), 3, rng.integers(1, 3)]
    h = [gaussian(rng, *shape, count) * 10 ** rng.uniform(-0.3, 0.5) for count in antennas]
    asked = {
        "axes": "station,sample,subcarrier,user,rx,tx",
        "serving": [np.ones((2, 3)), [[1, 1, 0], [0, 1, 1]], [[1, 0, 1], [0, 1, 0]]][
            rng.integers(3)
        ],
        "power": rng.uniform(0.5, 3, 2),
        "tx_rf": 2 if whole_columns or rng.random() < 0.5 else [2, 1],
        "effort": "quick",
        "seed": seed,
    }
    return h, asked | hardware | GOALS[seed % len(GOALS)]


def assert_honest(design, h, asked):
    """`h` lists each station's (..., user, rx, tx), and the design has a subcarrier axis."""
    x, get = (
        design.v_rf[:, None] @ design.v_bb,
        asked.get,
    )  # (subcarrier, station, user, tx, streams)
    each = (abs(x) ** 2).sum((2, 4)).mean(0)
    assert (each.sum(1) <= np.multiply(get("power", 1), 1 + 1e-12)).all()
    assert each.max() <= get("antenna_power", np.inf) * (1 + 1e-12)
    assert not design.v_bb[:, ~np.array(asked["serving"], bool)].any()
    sizes = zip(h, np.broadcast_to(asked["tx_rf"], len(h)), design.v_rf, each, strict=True)
    for own, chains, v_rf, powers in sizes:
        assert not powers[own.shape[-1] :].any()
        if get("method") != "digital":
            assert not v_rf[:, chains:].any()
            analog = v_rf[: own.shape[-1], :chains]
            assert_allowed(analog, get("bits"), get("connection", "full"), get("tx_handler"))
    joined = np.concatenate([x[:, b, :, : own.shape[-1]] for b, own in enumerate(h)], axis=2)
    rates = mean_rates(np.concatenate(h, axis=-1), joined, design.u_rf)
    np.testing.assert_allclose(design.user_rates, rates, rtol=1e-6, atol=1e-9)
    assert (design.status == "infeasible") == (rates.min() < get("min_rate", 0) - 1e-6)
    assert np.isfinite(design.kkt_residual)
    assert design.sum_rate > 0


@pytest.mark.parametrize("seed", range(28))
def test_any_combination_keeps_its_promises(seed):
    h, asked = drawn(seed)
    assert_honest(precode(h, **asked), h, asked)


@pytest.mark.parametrize("bits", [None, 2])
@pytest.mark.parametrize("antennas", [(4, 4), (6, 4)])
def test_the_published_algorithm_has_a_limit_for_each_station(bits, antennas):
    h = [gaussian(np.random.default_rng(n), 2, 3, 2, count) for n, count in enumerate(antennas)]
    asked = {"serving": [[1, 1, 0], [0, 1, 1]], "power": [1, 3], "tx_rf": 2, "bits": bits}
    asked["axes"] = "station,subcarrier,user,rx,tx"
    design = precode(h, method="pdd-paper", **asked)
    assert_honest(design, h, asked)
    assert design.status == "converged"
    assert bits or design.sum_rate > 0.9 * precode(h, **asked).sum_rate


@pytest.mark.parametrize("limits", [{}, {"antenna_power": 0.3}], ids=str)
def test_the_numpy_blocks_take_the_same_steps_as_the_compiled_ones(limits):
    asked = {**AXES, "serving": 2, "power": [1, 2, 0.5], "stages": "start,blocks", **limits}
    ours, plain = (precode(H, blocks=blocks, **asked) for blocks in (None, "numpy"))
    assert ours.stages[1].sum_rate > ours.stages[0].sum_rate
    np.testing.assert_allclose(plain.v_bb, ours.v_bb, atol=1e-6)


def test_a_count_chooses_each_users_strongest_stations():
    gains = np.array([[3, 1, 2, 1], [2, 2, 1, 3], [1, 3, 3, 2]])[..., None, None]
    design = precode(np.sign(H) * gains, **AXES, serving=2, effort="quick")
    assert np.array_equal(design.v_bb.any((2, 3)), gains[..., 0, 0] > 1)


@pytest.mark.parametrize(
    ("method", "goal"),
    [("pdd", "sum-rate"), ("pdd", "max-min"), ("digital", "max-min"), ("pdd-paper", "sum-rate")],
)
def test_a_user_without_a_station_and_a_station_without_users_are_left_out(method, goal):
    serving = [[1, 1, 0, 0], [0, 0, 0, 0], [0, 1, 1, 0]]
    design = precode(H, **AXES, serving=serving, method=method, goal=goal)
    assert design.user_rates[3] == design.station_power[1] == 0
    assert design.streams_served[3] == 0
    assert design.goal_value > 0.5


def test_under_a_count_every_drop_has_the_same_hardware(tmp_path):
    h = gaussian(np.random.default_rng(0), 4, 3, 4, 2, 4)
    h[0, 0] *= 10  # On this drop, one station gets all users.
    asked = {"serving": 1, "effort": "quick"}
    designs = precode_drops(h, axes="drop,station,user,rx,tx", jobs=1, **asked)
    assert len({np.sum(one.settings.stations.serving, 1).max() for one in designs}) > 1
    save_design(tmp_path / "drops.npz", designs)
    for drop, other in zip(h, load_design(tmp_path / "drops.npz")[::-1], strict=True):
        assert precode(drop, **AXES, start=other, **asked).v_rf.shape == (3, 4, 4)


def test_one_count_of_chains_holds_up_to_each_stations_antennas():
    design = precode([H[0], H[1, ..., :2]], **AXES, tx_rf=3, effort="quick")
    assert design.settings.stations.rf == (3, 2)


@pytest.mark.parametrize("method", ["digital", "local-mmse"])
def test_digital_stations_may_have_fewer_antennas_than_users(method):
    design = precode(H[..., :1, :1], **AXES, method=method)
    assert design.sum_rate > 0
    assert (design.station_power <= 1 + 1e-12).all()


def test_a_network_takes_other_channels_only_if_they_fit_its_map():
    network, link = network_channel(stations=3, users=4, tx=4), {**AXES, "effort": "quick"}
    unequal = attrs.evolve(network, h=[H[0], H[1, ..., :2], H[2]])
    assert precode(unequal, **link).settings.stations.antennas == (4, 2, 4)
    for h, name in ((H[:2], "station_positions"), (H[:, :3], "user_positions")):
        with pytest.raises(pdd.InputError, match=f"{name} has shape"):
            precode(attrs.evolve(network, h=h), **link)


def test_a_design_is_a_start_for_a_better_one():
    first = precode(H, **AXES, serving=2, effort="quick", bits=3)
    for method in ("pdd", "digital"):
        again = precode(H, **AXES, serving=2, start=first, method=method, bits=3)
        assert again.sum_rate >= first.sum_rate - 1e-9


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"tx_rf": 1}, "1 of 4 streams.*no RF chain"),
        ({"tx_rf": 2, "serving": [[1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]]}, "no RF chain"),
        ({"tx_rf": 5}, "tx_rf=5"),
        ({"tx_rf": "auto"}, "numbers with commas"),
        ({"tx_rf": [2, 2]}, "one a station"),
        ({"power": [1, 2]}, "one a station"),
        ({"power": [1, -2, 1]}, "power=-2"),
        ({"power": [1, 2, 1], "snr_db": 3}, "one or the other"),
        ({"serving": 4}, "serving=4"),
        ({"serving": 1.5}, "serving=1.5"),
        ({"serving": np.ones((4, 3))}, r"\(station, user\)"),
        ({"serving": np.zeros((3, 4))}, "all zero"),
        ({"serving": "all"}, "neither a count"),
        ({"serving": np.eye(3, 4), "min_rate": 1}, "user 3 has no streams or no station"),
        ({"antenna_power": [1, 2]}, "or 12 for all stations"),
        ({"streams": "auto", "tx_rf": 2}, "auto.*several stations"),
        ({"delays": 2, "frequencies": [1e9]}, "delays.*several stations"),
        ({"tx_rf": [2, 3, 2], "tx_handler": "dft"}, "stations of different sizes"),
        ({"method": "rbd"}, "does not take stations"),
        ({"axes": "sample,user,rx,tx", "serving": 1}, "no station axis"),
    ],
    ids=str,
)
def test_what_cannot_be_done_is_refused_by_name(asked, words):
    with pytest.raises(pdd.InputError, match=words):
        precode(H, **AXES | asked)
