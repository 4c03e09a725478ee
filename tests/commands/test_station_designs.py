"""Designs for several stations through files, `evaluate`, flags and plots."""

import json
from pathlib import Path

import attrs
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from designs import assert_same
from draws import gaussian
from links import rates
from pdd import InputError, NotApplicable
from pdd.cli.shell import main
from pdd_precoding import (
    evaluate,
    load_design,
    network_channel,
    precode,
    precode_drops,
    save_design,
)

SAMPLES = Path(__file__).parents[1] / "files/samples"
AXES, WIDE_AXES = "station,user,rx,tx", "subcarrier,station,user,rx,tx"
DROPS = gaussian(np.random.default_rng(5), 2, 2, 3, 2, 4)
H, MASK = DROPS[0], [[1, 1, 0], [0, 1, 1]]
UNEQUAL = [H[0], H[1, :, :, :3]]
FILE = f"h.npy --axes drop,{AXES}"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", DROPS)


@pytest.fixture(scope="module")
def design():
    asked = {"serving": MASK, "power": [1, 2], "tx_rf": [3, 2], "bits": 2, "effort": "quick"}
    return precode(UNEQUAL, axes=AXES, **asked)


@pytest.fixture(scope="module")
def mapped():
    network = network_channel(stations=2, users=3, tx=4, subcarriers=2)
    return precode_drops(network, axes=network.axes, noise=1e-11, serving=1, method="local-mmse")[0]


def pdd(line, exit_code=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return json.loads(result.stdout) if "--json" in line else " ".join(result.output.split())


def judged(h, x, u_rf):
    """The rates of X (station, user, tx, streams), with the stations as one array."""
    whole = np.concatenate(h, -1)
    return rates(whole, np.eye(whole.shape[-1]), np.concatenate(x, -2), u_rf)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_designs_round_trip_whole(suffix, design, mapped):
    lone = precode(H[:1], axes=AXES, method="local-mmse")
    large = precode(np.ones((2, 1, 1, 1025)), axes=AXES, method="local-mmse")
    narrow = precode(H[:, :1, :1, :1], axes=AXES, method="local-mmse")
    for saved in (design, mapped, lone, large, narrow):
        save_design(f"d{suffix}", saved)
        assert_same(saved, load_design(f"d{suffix}"))
    assert np.shape(mapped.settings.stations.positions) == (2, 2)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_format_3_files_still_open(suffix):
    h = np.sin(np.arange(192) ** 2).reshape(2, 2, 2, 3, 2, 4) * 1j ** np.arange(4)
    stored = load_design(SAMPLES / f"design_format_3_stations{suffix}")
    for one, own in zip(stored, h, strict=True):
        stations, result = one.settings.stations, evaluate(one, own, axes=WIDE_AXES)
        assert (stations.power, stations.rf, one.wideband) == ((1, 1.1), (4, 3), True)
        assert np.sum(stations.serving, 0).tolist() == [1, 1, 1]
        assert (result.violations, result.sum_rate) == ((), pytest.approx(one.sum_rate))
    assert load_design(SAMPLES / f"design_format_3{suffix}")[0].settings.stations is None
    assert load_design(SAMPLES / f"design_format_3_goals{suffix}").delays.shape == (2, 3)
    assert load_design(SAMPLES / "design_format_3_digital.npz").v_rf.shape == (1025, 1025)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power": [1, -2]}, "power=-2"),
        ({"power": [1, 1]}, "sum of its stations' powers"),
        ({"rf": [3, 2, 2]}, "tx_rf has 3 values"),
        ({"rf": [2, 2]}, "most RF chains"),
        ({"antennas": [4, 5]}, "antennas=5"),
        ({"serving": [[1, 1, 1]]}, "serving has shape"),
        ({"serving": 1}, "serving"),
        ({"positions": [[0, 0]]}, "positions has shape"),
        ({"height": 3}, "damaged"),
        (None, "must have"),
    ],
)
def test_damaged_stations_are_refused(change, message, design):
    save_design("d.npz", design)
    settings = attrs.asdict(design.settings)
    settings["stations"] = change and settings["stations"] | change
    np.savez("bad.npz", **dict(np.load("d.npz")) | {"settings": json.dumps(settings)})
    with pytest.raises(InputError, match=message):
        load_design("bad.npz")


def test_matrices_in_every_order_get_the_rates_of_the_formula(design):
    v_rf, v_bb, u_rf = design.v_rf, design.v_bb, design.u_rf
    x, h = v_rf[:, None] @ v_bb, H * (np.arange(4) < np.reshape([4, 3], (2, 1, 1, 1)))
    for given in (
        design,
        {"v_rf": v_rf, "v_bb": v_bb, "u_rf": u_rf},
        {"v_rf": np.moveaxis(v_rf, 0, 2), "v_bb": v_bb.transpose(2, 3, 1, 0), "u_rf": u_rf},
        {"v_bb": x[..., 0].mT, "u_rf": u_rf},
    ):
        result = evaluate(given, UNEQUAL, axes=AXES, power=[1, 2], serving=MASK, bits=2)
        assert result.violations == ()
        assert result.user_rates == pytest.approx(judged(h, x, u_rf))
        assert result.station_power == pytest.approx((abs(x) ** 2).sum((1, 2, 3)))
    assert evaluate(design, h, axes=AXES, snr_db=10).noise == pytest.approx([0.15] * 3)


def test_each_station_is_held_to_its_own_rules(design):
    def broken(given=design, **changes):
        return " | ".join(evaluate(given, UNEQUAL, axes=AXES, **changes).violations)

    # The sum of the limits is ample.
    assert broken(power=[9, 0.01]).startswith("station 1 spends a power of")
    assert "station 0" not in broken(power=[9, 0.01])
    assert "antenna_power is exceeded at 7 of 8" in broken(antenna_power=1e-6)
    assert "off the 1-bit grid" in broken(tx_bits=1)
    v_bb, v_rf = design.v_bb / 2, design.v_rf.copy()
    v_bb[1, 0, 0], v_rf[1, 0, 2] = 1e-3, 1
    leaky, spare = attrs.evolve(design, v_bb=v_bb), attrs.evolve(design, v_rf=v_rf)
    assert broken(leaky) == "station 1 sends to user 0, which it does not serve"
    assert broken(leaky, serving=2) == ""
    assert broken(spare) == "v_rf has 1 of 24 entries not zero where there is no connection"


def test_a_user_without_a_station_does_not_count_in_the_goal():
    mask = [[1, 0, 0], [0, 1, 0]]
    made = precode(H, axes=AXES, serving=mask, method="local-mmse")
    assert evaluate(made, H, axes=AXES, goal="max-min").goal_value == pytest.approx(
        made.user_rates[:2].min()
    )


def test_stations_are_never_taken_for_one_array(design):
    joined = np.concatenate(H, -1)
    whole = precode(joined, method="local-mmse")
    with pytest.raises(InputError, match="stations are 1, and the channels' are 2"):
        evaluate(whole, H, axes=AXES)
    with pytest.raises(InputError, match="stations are 2, and the channels' are 1"):
        evaluate(design, joined)
    with pytest.raises(InputError, match=r"each of 2 stations it must be \(2, 3, 4, streams\)"):
        evaluate({"v_bb": whole.v_bb}, H, axes=AXES)
    with pytest.raises(InputError, match="serving needs stations"):
        evaluate(whole, joined, serving=1)
    with pytest.raises(NotApplicable, match="several stations"):
        evaluate({"v_rf": design.v_rf, "v_bb": design.v_bb, "delays": [[0] * 3]}, H, axes=AXES)
    lone = precode(joined[None], axes=AXES, method="local-mmse")
    for result in (evaluate(lone, joined), evaluate(whole, joined[None], axes=AXES)):
        assert (result.violations, result.sum_rate) == ((), pytest.approx(whole.sum_rate))


def test_flags_carry_the_stations_and_baseband_keeps_each_drops_own():
    flags = "--serving 1 --power 30dBm,2W --tx-rf 4,3 --effort quick --jobs 1"
    report = pdd(f"precode {FILE} {flags} --out d.mat --json")
    heard = (abs(DROPS) ** 2).sum((3, 4)) * [[1], [2]]
    masks = (heard == heard.max(1, keepdims=True)).tolist()
    assert [drop["serving"] for drop in report["drops"]] == masks
    assert masks[0] != masks[1]
    for drop in report["drops"]:
        assert drop["power"] == pytest.approx(sum(drop["station_power"]))
    assert pdd("inspect d.mat --json")["drops"] == report["drops"]
    assert "at the 2 stations" in (text := pdd("inspect d.mat"))
    assert "station antennas RF chains power spent limit serves users 0 4 4" in text
    scored = pdd(f"evaluate d.mat {FILE} --json")
    assert (scored["feasible"], scored["sum_rate"]) == (True, pytest.approx(report["sum_rate"]))
    assert scored["drops"][0]["station_budget"] == pytest.approx([1, 2])

    pdd(f"precode {FILE} --stages baseband --start d.mat --jobs 1 --out kept.npz")
    for before, after in zip(load_design("d.mat"), load_design("kept.npz"), strict=True):
        assert after.settings.stations == before.settings.stations
        np.testing.assert_allclose(after.v_rf, before.v_rf, atol=1e-12)

    stored = scipy.io.loadmat("d.mat")
    np.savez("bare.npz", Frf=stored["v_rf"], Fbb=stored["v_bb"], Wrf=stored["u_rf"])
    bare = pdd(f"evaluate bare.npz {FILE} --power 1,2 --json")
    assert (bare["feasible"], bare["sum_rate"]) == (True, pytest.approx(report["sum_rate"]))


def test_a_mask_comes_from_a_file_and_bad_flags_are_named():
    Path("mask.csv").write_text("1,1,0\n0,0,0\n")
    text = pdd(f"precode {FILE} --serving mask.csv --method local-mmse --jobs 1")
    assert "0 4 1 W 1 W 0-1 1 4 0 W 1 W none Users whom no station serves: 2" in text
    for flags, message in {
        "--serving none.csv": "a count of stations, or a file",
        "--serving 3": "serving=3",
        "--power 1,2,3": "one a station",
        "--power 20,30dBm": "all with a unit or none",
        "--tx-rf 2,x": "one for each station",
    }.items():
        assert message in pdd(f"precode {FILE} {flags}", 2)
    with pytest.raises(InputError, match="serving has 3 masks"):
        precode_drops(DROPS, axes=f"drop,{AXES}", serving=[MASK] * 3)


def test_the_plot_shows_who_serves_whom_and_each_stations_power(design, mapped):
    def panels(made):
        return {axes.get_ylabel(): axes for axes in made.plot().axes}

    grid, on_map, own = panels(design), panels(mapped), mapped.settings.stations
    cells = [bar.get_center()[::-1] for bar in grid["station"].patches]
    np.testing.assert_allclose(cells, np.argwhere(MASK), atol=1e-12)
    heights = [bar.get_height() for bar in grid["power (W)"].patches]
    assert heights == pytest.approx([*design.station_power, 1, 2])
    links = [(own.positions[b], own.user_positions[k]) for b, k in np.argwhere(own.serving)]
    np.testing.assert_allclose(on_map["y (m)"].collections[0].get_segments(), links)
    assert not [axes for axes in on_map.values() if "Transmit" in axes.get_title()]
