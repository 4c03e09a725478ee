"""Several base stations in arrays, lists and files."""

import json

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from channel_files import cell, save_v73
from draws import gaussian
from pdd import InputError
from pdd.cli.shell import main
from pdd_precoding import load_channels
from pdd_precoding.channels.axes import (
    arrange,
    each_drop,
    evened,
    station_antennas,
    with_stations,
)

AXES = "station,user,rx,tx"
WIDE = gaussian(np.random.default_rng(0), 5, 3, 4, 2, 6)  # (subcarrier, station, user, rx, tx)
H = WIDE[0]
RX, TX = (2, 1, 2, 1), (4, 6, 3)
RAGGED = [[H[b, k, :rx, :tx] for k, rx in enumerate(RX)] for b, tx in enumerate(TX)]
IS_THERE = (np.arange(2)[:, None] < np.reshape(RX, (4, 1, 1))) & (
    np.arange(6) < np.reshape(TX, (3, 1, 1, 1))
)
each_matlab = pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cells(rows):
    return np.vstack([cell(row) for row in rows])


def sionna(wide):
    return np.einsum("sburt->urbts", wide)[..., None, :]


def inspected(line):
    return CliRunner().invoke(main, f"inspect {line}".split(), catch_exceptions=False).stdout


def test_stations_stand_apart_or_side_by_side():
    apart = with_stations(H, AXES)
    assert apart.shape == (1, 1, 1, 4, 2, 3, 6)
    assert np.array_equal(apart[0, 0, 0, :, :, 1], H[1])
    assert np.array_equal(arrange(H, AXES)[0, 0], np.concatenate(H, 2))
    assert np.array_equal(arrange(H.T, "tx,rx,user,station")[0, 0], np.concatenate(H, 2))
    assert np.array_equal(with_stations(H, "station=1,user,rx,tx"), apart[..., 1:2, :])
    assert np.array_equal(with_stations(H[1], "user,rx,tx"), apart[..., 1:2, :])
    assert station_antennas(H, AXES) is station_antennas(list(H), AXES) is None


def test_drops_keep_a_named_station_axis():
    last = each_drop(WIDE.swapaxes(1, 2), "drop,user,station,rx,tx")[-1]
    assert last.axes == AXES
    assert np.array_equal(last.h, WIDE[-1])
    assert each_drop(H[:1], AXES)[0].h.shape == (1, 4, 2, 6)
    assert each_drop(H, "station=1,user,rx,tx")[0].axes == "user,rx,tx"


@pytest.mark.parametrize(
    ("h", "axes"),
    [
        (RAGGED, AXES),
        ([*zip(*RAGGED, strict=True)], "user,station,rx,tx"),
        (cells(RAGGED).T, "user,station,rx,tx"),
        (cell([cell(row) for row in RAGGED]), AXES),
        ([RAGGED, RAGGED], f"drop,{AXES}"),
    ],
)
def test_lists_and_cells_of_unequal_stations_and_users(h, axes):
    drop = each_drop(h, axes)[-1]
    assert np.array_equal(drop.h, H * IS_THERE)
    for one, its_axes in ((h, axes), (drop, drop.axes)):
        assert (evened(one, its_axes)[1], station_antennas(one, its_axes)) == (RX, TX)


def test_an_array_for_each_station():
    h = [H[b, ..., :tx] for b, tx in enumerate(TX)]
    padded, antennas = evened(h, AXES)
    assert (antennas, station_antennas(h, AXES)) == (None, TX)
    assert np.array_equal(padded, H * IS_THERE[:, :1])


def test_a_station_has_one_size():
    rows = [[H[0, 0], H[1, 0, :, :3]], [H[0, 1], H[1, 1, :, :4]]]
    with pytest.raises(InputError, match=r"the stations \(6, 3\) antennas in one place"):
        evened(rows, "user,station,rx,tx")
    scipy.io.savemat("h.mat", {"H": cells(rows)})
    with pytest.raises(InputError, match=r"the cells differ: cell 3 holds \(2, 3\)"):
        load_channels("h.mat", axes="user,station,rx,tx")


def by_station(wide):
    return [{"user": cell([{"channel": h} for h in one])} for one in np.moveaxis(wide, 0, -1)]


STORED = {
    "sionna": lambda wide: sionna(wide)[None],
    "sionna-rt": sionna,
    "sionna-rt in parts": lambda wide: np.stack([sionna(wide).real, sionna(wide).imag]),
    "deepmimo": lambda wide: np.moveaxis(wide, 0, -1),
    "deepmimo in cells": lambda wide: cell(np.moveaxis(wide, 0, -1)),
    "deepmimo in structs": lambda wide: cell(by_station(wide)),
    "quadriga": lambda wide: cells(np.einsum("sburt->ubrts", wide)),
    "matlab-5g": lambda wide: cells(np.einsum("sburt->ubsrt", wide)[:, :, :, None]),
}


@pytest.mark.parametrize("name", STORED)
def test_layouts_read_their_tools_stations(name):
    scipy.io.savemat("h.mat", {"H": STORED[name](WIDE)})
    channels = load_channels("h.mat", layout=name.split()[0])
    assert (channels.axes, channels.station_antennas) == (f"subcarrier,{AXES}", None)
    assert np.array_equal(channels.h, WIDE)
    assert "3 stations, 6 transmit antennas each" in channels.description

    scipy.io.savemat("h.mat", {"H": STORED[name](WIDE[:, :1])})
    channels = load_channels("h.mat", layout=name.split()[0])
    assert np.array_equal(channels.h, WIDE[:, 0])
    assert "station" not in channels.axes + channels.description


def test_a_layout_does_not_guess_a_third_axis_of_cells():
    scipy.io.savemat("h.mat", {"H": np.stack([cells(H.swapaxes(0, 1))] * 2, 1)})
    with pytest.raises(InputError, match="its cells have 3 axes") as refusal:
        load_channels("h.mat", layout="quadriga")
    assert np.array_equal(load_channels("h.mat", axes=str(refusal.value).split()[-1]).h[0], H)


@each_matlab
def test_files_with_unequal_stations_and_users(save, tmp_path):
    save(tmp_path / "h.mat", {"H": cells(RAGGED).T})
    channels = load_channels("h.mat", layout="quadriga", users="3,0")
    assert (channels.antennas, channels.station_antennas) == ((1, 2), TX)
    assert np.array_equal(channels.h, (H * IS_THERE)[:, [3, 0]])
    assert "3 stations, 3 to 6 transmit antennas each" in channels.description
    assert each_drop(channels, channels.axes)[0].station_antennas == TX
    one = load_channels("h.mat", axes="user,station=2,rx,tx")
    assert (one.axes, one.station_antennas) == ("user,rx,tx", None)
    assert np.array_equal(one.h, (H * IS_THERE)[2, ..., :3])


def test_a_variable_for_each_station():
    np.savez("h.npz", **{f"bs{b}": H[b, ..., :tx, None] for b, tx in enumerate(TX)})
    channels = load_channels("h.npz", variable="bs*", layout="deepmimo")
    assert (channels.antennas, channels.station_antennas) == (None, TX)
    assert np.array_equal(channels.h, H * IS_THERE[:, :1])


@pytest.mark.parametrize(("each", "over"), [("drop", (0, 1, 2, 3)), ("user", (0, 2, 3))])
def test_stations_share_one_scale(each, over):
    scipy.io.savemat("h.mat", {"H": cells(RAGGED)})
    gain = np.mean(abs(H) ** 2, over, where=IS_THERE, keepdims=True)
    scaled = load_channels("h.mat", axes=AXES, normalize=each).h
    assert np.allclose(scaled, H * IS_THERE / np.sqrt(gain))


def test_inspect_gives_each_stations_gain():
    h = np.reshape([1j, 10j, 0], (3, 1, 1, 1)) * np.ones(H.shape)
    scipy.io.savemat("h.mat", {"H": cell([h[b, ..., :tx] for b, tx in enumerate(TX)])})
    user = json.loads(inspected(f"h.mat --axes {AXES} --json"))["users"][0]
    assert user["station_gains_db"] == [0, 20, None]
    assert user["gain_db"] == pytest.approx(10 * np.log10((4 + 600) / 13))
    assert "0.0   20.0   zero" in inspected(f"h.mat --axes {AXES}")


def test_stations_are_suggested():
    def likely(file):
        return json.loads(inspected(f"{file} --json"))["variables"][0]["likely_axes"]

    np.save("h.npy", sionna(WIDE[:1]))
    assert likely("h.npy")[0] == "user,rx,station,tx,_,_"
    np.save("h.npy", STORED["sionna-rt in parts"](WIDE))
    assert likely("h.npy")[0] == "reim,user,rx,station,tx,_,subcarrier"
    scipy.io.savemat("h.mat", {"H": cells(H)})
    assert likely("h.mat") == ["drop,user,rx,tx", AXES, "user,station,rx,tx"]
    rows = [[*at, z.real, z.imag] for at, z in np.ndenumerate(H[:, :, 0])]
    np.savetxt("h.csv", rows, delimiter=",", header="ap,ue,ap_antenna,re,im")
    assert likely("h.csv") == ["station,user,tx"]
    assert np.array_equal(load_channels("h.csv", axes="station,user,tx").h, H[:, :, :1])
    with pytest.raises(InputError, match="contradicts"):
        load_channels("h.csv", axes="user,station,tx")
