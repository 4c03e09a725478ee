import tracemalloc

import numpy as np
import pytest
import scipy.io

from channel_files import cell, save_hdf5, save_npy, save_npz, save_v73
from draws import gaussian
from pdd import InputError
from pdd_precoding import load_channels, precode, precode_drops

RNG = np.random.default_rng(3)
H = gaussian(RNG, 5, 3, 4, 2, 8)  # drop, subcarrier, user, rx, tx
ALL = "drop,subcarrier,user,rx,tx"
M = H[0, 0].transpose(1, 2, 0)


@pytest.fixture
def path(tmp_path):
    save_npy(tmp_path / "h.mat", H)
    return tmp_path / "h.mat"


@pytest.mark.parametrize(
    ("drops", "expected"),
    [
        ("3, 0-1", [3, 0, 1]),
        ("1:3", [1, 2]),
        ("::2", [0, 2, 4]),
        (slice(3, None), [3, 4]),
        (range(2), [0, 1]),
        (np.array([4, 2]), [4, 2]),
    ],
)
def test_choosing_drops(drops, expected, path):
    channels = load_channels(path, axes=ALL, drops=drops, users="3,1")
    assert np.array_equal(channels.h, H[expected][:, :, [3, 1]])
    assert (channels.axes, channels.drops, channels.users) == (ALL, tuple(expected), (3, 1))
    assert "2 of 4 users (3,1)" in channels.description


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drops": 5}, "5 drops, numbered 0 to 4"),
        ({"drops": "0:9"}, "5 drops"),
        ({"drops": -1}, "5 drops"),
        ({"drops": "a"}, "must be indices"),
        ({"drops": [True]}, "must be indices"),
        ({"users": [1, 1]}, "none twice"),
        ({"users": []}, "at least one"),
        ({"drops": 0, "axes": "drop=1,subcarrier,user,rx,tx"}, "pick drop=1 already"),
        ({"layout": "sionna"}, "one or the other"),
        ({"axes": None, "layout": "siona"}, "did you mean 'sionna'"),
        ({"axes": None}, r"shape \(5, 3, 4, 2, 8\), and the likely order is --axes " + ALL),
        ({"axes": "user,rx,tx"}, "names 3 axes, not 5; the likely order"),
        ({"axes": ALL + ",_"}, "names 6 axes"),
        ({"variable": "H"}, "has no name"),
        ({"normalize": "all"}, "choose from: drop, user"),
        ({"shape": (3, 5, 4, 2, 8)}, "must split the axes"),
    ],
)
def test_bad_options(options, message, path):
    with pytest.raises(InputError, match=message):
        load_channels(path, **{"axes": ALL} | options)


@pytest.mark.parametrize(
    "save",
    [
        lambda path, h: save_npy(path, h),
        lambda path, h: save_npy(path, np.asfortranarray(h)),
        lambda path, h: save_npz(path, {"h": h}),
        lambda path, h: save_hdf5(path, {"h": h}),
        lambda path, h: scipy.io.savemat(path, {"h": h}, do_compression=True),
    ],
)
def test_a_few_users_of_a_large_file_take_little_memory(save, path):
    h = np.zeros((4000, 2, 64, 4), complex)
    h[[7, 3900]] = gaussian(RNG, 2, 2, 64, 4)
    save(path, h)
    tracemalloc.start()
    channels = load_channels(path, layout="deepmimo", users=[7, 3900])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(channels.h, np.moveaxis(h[[7, 3900]], 3, 0))
    assert peak < 20 * 2**20 < h.nbytes  # zipfile skips in steps of 16 MiB.
    with pytest.raises(InputError, match="every chosen channel is zero"):
        load_channels(path, layout="deepmimo", users="0-3")


@pytest.mark.filterwarnings("ignore:.*looks like an impulse response")
def test_layouts(path):
    def same(layout, expected):
        return np.array_equal(load_channels(path, layout=layout).h, expected)

    sionna = np.einsum("dsurt,b,y->durbtys", H, [1], [1, 9])
    for layout, stored, expected in [
        ("sionna", sionna, H),
        ("sionna-rt", sionna[0], H[0]),
        ("sionna-rt", np.stack([sionna[0].real, sionna[0].imag]), H[0]),
        ("sionna-rt", sionna[:2, ..., :1], H[:2, 0]),
        ("deepmimo", np.moveaxis(H[0], 0, 3), H[0]),
    ]:
        save_npy(path, stored)
        assert same(layout, expected)
    users = H.transpose(2, 3, 4, 1, 0)
    for layout, stored, expected in [
        ("quadriga", cell(users), H),
        ("quadriga", cell(users[..., 0, 0]), H[0, 0]),
        ("quadriga", users[0], H[:, :, :1]),
        ("matlab-5g", cell(np.einsum("surt,y->usyrt", H[0], [1, 9])), H[0]),
        ("deepmimo", cell([{"user": cell([{"channel": h} for h in users[..., 0]])}]), H[0]),
    ]:
        scipy.io.savemat(path, {"H": stored})
        assert same(layout, expected)


@pytest.mark.parametrize(
    ("shape", "dtype", "likely"),
    [
        ((300, 1, 32, 8), complex, "user,rx,tx,subcarrier"),
        ((5, 4, 2, 1, 8, 1, 1), complex, "drop,user,rx,_,tx,_,_"),
        ((2, 8, 4), complex, "rx,tx,user"),
        ((50, 2, 4, 8), float, "drop,reim,user,tx"),
    ],
)
def test_the_likely_order_is_shown_and_not_taken(shape, dtype, likely, path):
    save_npy(path, np.ones(shape, dtype))
    with pytest.raises(InputError, match=f"likely order is --axes {likely}"):
        load_channels(path)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"H": M, "G": M}, {}, r"several .* --variable: H \(2, 8, 4\) complex; G"),
        ({"H": M[..., 0], "where": M.real}, {}, "several variables fit"),
        ({"H": M, "G": M}, {"axes": "rx,tx"}, r"no variable fits .* H \(2, 8, 4\)"),
        ({"Hest": M}, {"variable": "H_est"}, "did you mean 'Hest'"),
        ({"data": {"H": M}}, {"variable": "data"}, "name one of data.H"),
        ({"a": M.real, "b": M.real[0]}, {"variable": "a,b"}, "two real arrays of one shape"),
        ({"H": M[..., 0]}, {"axes": "user,rx,tx"}, "names 3 axes, not 2"),
        ({"H": cell([M[..., 0]] * 2)}, {"axes": "rx,tx,user,drop"}, "cells come first"),
        ({"H": cell([M] * 2)}, {"axes": "rx,tx,user,subcarrier"}, "cells come first"),
        ({"note": "text"}, {}, "no array of numbers"),
    ],
)
def test_variables_are_never_guessed(variables, options, message, path):
    scipy.io.savemat(path, variables)
    with pytest.raises(InputError, match=message):
        load_channels(path, **{"axes": "rx,tx,user"} | options)


def test_one_variable_a_user(path):
    users = H.transpose(2, 3, 4, 1, 0)
    scipy.io.savemat(path, {"H10": users[3], "H9": users[2], "H1": users[0], "H2": users[1]})
    channels = load_channels(path, variable="H*", layout="quadriga")
    assert np.array_equal(channels.h, H)
    assert "H1..H10" in channels.description


def test_one_user_keeps_its_axis(path):
    save_v73(path, {"H": M[..., 0]})
    assert load_channels(path, axes="rx,tx,user").h.shape == (1, 2, 8)
    save_npy(path, M[..., :1])
    assert load_channels(path, axes="rx,tx,user").h.shape == (1, 2, 8)


def test_nan_is_located_in_the_files_own_numbering(path):
    h = H.copy()
    h[3, 1, 2, 0, 5] = np.nan
    save_npy(path, h)
    with pytest.raises(InputError, match="NaN at drop 3, subcarrier 1, user 2, rx 0, tx 5"):
        load_channels(path, axes=ALL, drops=[4, 3], users=[2])
    assert load_channels(path, axes=ALL, drops=0).axes == "subcarrier,user,rx,tx"


def test_warnings(path):
    save_npy(path, H.real)
    with pytest.warns(UserWarning, match="no imaginary part"):
        load_channels(path, axes=ALL)
    save_npy(path, H)
    with pytest.warns(UserWarning, match="swap rx and tx"):
        load_channels(path, axes="drop,subcarrier,user,tx,rx")


def test_normalisation_leaves_out_users_with_no_channel(path):
    h = H * np.array([1e-200, 1e-201, 0, 1e-202])[:, None, None]
    save_npy(path, h)
    by_drop = load_channels(path, axes=ALL, normalize=True).h
    assert np.allclose((abs(by_drop[:, :, [0, 1, 3]]) ** 2).mean((1, 2, 3, 4)), 1)
    assert np.allclose(by_drop[0] / by_drop[0].flat[0], h[0] / h[0].flat[0])
    by_user = load_channels(path, axes=ALL, normalize="user").h
    assert np.allclose((abs(by_user) ** 2).mean((1, 3, 4)), [1, 1, 0, 1])


def test_default_axes_cannot_turn_subcarriers_into_drops(path):
    wideband = load_channels(path, axes=ALL, drops=0)
    with pytest.raises(InputError, match=r"pass axes=h\.axes"):
        precode_drops(wideband)
    narrow = load_channels(path, axes="drop=0,subcarrier=1,user,rx,tx")
    (design,) = precode_drops(narrow, method="digital")
    assert design.sum_rate == precode(H[0, 1], method="digital").sum_rate
