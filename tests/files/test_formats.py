"""One channel, saved in every way, must come back the same."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from channel_files import cell, octave_text, save_hdf5, save_npy, save_npz, save_v73
from draws import gaussian
from pdd.files import open_arrays
from pdd.files.formats import streams
from pdd_precoding import load_channels, precode

SAMPLES = Path(__file__).parent / "samples"
# Exact in single precision, so that every form must agree to the last bit.
H = gaussian(np.random.default_rng(1), 3, 2, 8).astype(np.complex64).astype(complex)
M = H.transpose(1, 2, 0)
CLUTTER = {"K": np.array([[3.0]]), "snr": np.array([[0.0, 5, 10]]), "F": H[0].T}

save_v6 = partial(scipy.io.savemat, appendmat=False)
save_v7 = partial(save_v6, do_compression=True)
save_zipped = partial(save_npz, save=np.savez_compressed)


def save_octave(path, variables):
    path.write_text("".join(octave_text(name, values + 0j) for name, values in variables.items()))


FORMS = {
    "npy": (save_npy, H, "user,rx,tx"),
    "npy column-major": (save_npy, np.asfortranarray(H), "user,rx,tx"),
    "npy big-endian single": (save_npy, H.astype(">c8"), "user,rx,tx"),
    "npy reim": (save_npy, np.stack([H.real, H.imag]).astype("f4"), "reim,user,rx,tx"),
    "npy records": (save_npy, np.rec.fromarrays([H.real, H.imag], names="re,im"), "user,rx,tx"),
    "npz": (save_npz, {"h": H, "name": np.array("run"), "o": np.array([{}])}, "user,rx,tx"),
    "npz compressed": (save_zipped, {"h": H, **CLUTTER}, "user,rx,tx"),
    "npz parts": (save_npz, {"h_real": H.real, "h_imag": H.imag}, "user,rx,tx"),
    "hdf5": (save_hdf5, {"run/1/h": H, "name": "run"}, "user,rx,tx"),
    "hdf5 parts": (save_hdf5, {"h/re": H.real, "h/im": H.imag}, "user,rx,tx"),
    "octave": (save_octave, {"H": M, "F": H[0]}, "rx,tx,user"),
    "csv": (lambda path, h: np.savetxt(path, h.reshape(6, 8), delimiter=","), H, "user,rx,tx"),
}
for version, save in {"v6": save_v6, "v7": save_v7, "v7.3": save_v73}.items():
    FORMS |= {
        version: (save, {"H": M, **CLUTTER}, "rx,tx,user"),
        f"{version} single": (save, {"H": M.astype(np.complex64)}, "rx,tx,user"),
        f"{version} dropped axes": (save, {"H": M, **CLUTTER}, "rx,tx,user,_,drop"),
        f"{version} struct": (save, {"data": {"link": {"H": M}, **CLUTTER}}, "rx,tx,user"),
        f"{version} parts": (save, {"Hr": M.real, "Hi": M.imag}, "rx,tx,user"),
        f"{version} cells": (save, {"H": cell(H), **CLUTTER}, "user,rx,tx"),
        f"{version} cells last": (save, {"H": cell(H).T, **CLUTTER}, "rx,tx,user"),
        f"{version} cells implied": (save, {"H": cell(H)}, "rx,tx"),
    }


@pytest.fixture(scope="module")
def rate():
    return precode(H, method="digital").sum_rate


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_channel_and_rate(form, tmp_path, rate):
    save, content, axes = FORMS[form]
    path = tmp_path / "misleading.txt"
    save(path, content)
    options = {"axes": axes, "shape": H.shape if form == "csv" else None}
    channels = load_channels(path, **options)
    assert np.array_equal(channels.h, H)
    assert precode(channels, method="digital").sum_rate == rate
    assert np.array_equal(load_channels(path, **options, users=[2, 0]).h, H[[2, 0]])


@pytest.mark.parametrize("kind", ["text", "v6", "v7", "hdf5"])
@pytest.mark.parametrize("variable", ["H", "cells", "users.H", "data.link.H", "H_re,H_im", "low"])
def test_files_that_octave_wrote(kind, variable):
    variable = "H" if (kind, variable) == ("hdf5", "low") else variable
    channels = load_channels(
        SAMPLES / f"workspace_{kind}.mat", variable=variable, axes="rx,tx,user"
    )
    n = np.arange(1, 25).reshape(3, 4, 2).swapaxes(1, 2)
    assert np.array_equal(channels.h, n / 8 + 1j * (25 - n) ** 2 / 64)


def test_matlabs_own_files_agree_with_scipy():
    files = sorted((Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[567].*.mat"))
    if not files:
        pytest.skip("this SciPy was installed without its test data")
    compared = 0
    for path in files:
        twin = path.with_name(path.name.replace("hdf5", "double"))
        with open_arrays(path) as contents:
            for found in contents.variables:
                if found.is_numeric and not found.cells and "." not in found.name:
                    assert np.array_equal(found.read(), scipy.io.loadmat(twin)[found.name])
                    compared += 1
    assert compared > 20


@pytest.mark.parametrize("save", [save_v6, save_v7, save_v73])
def test_two_dimensional_cells_and_real_zero_users(save, tmp_path):
    drops = np.stack([H, 2 * H])
    drops[0, 0] = 0
    cells = np.vstack([cell(drop) for drop in drops])
    cells[0, 0] = np.zeros((2, 8))
    save(tmp_path / "h", {"H": cells})
    assert np.array_equal(load_channels(tmp_path / "h", axes="drop,user,rx,tx").h, drops)


def test_v73_cells_are_read_without_searching_for_their_names(tmp_path, monkeypatch):
    save_v73(tmp_path / "h", {"H": cell(H)})
    monkeypatch.setattr(h5py.Dataset, "name", property(lambda _: pytest.fail("a search a cell")))
    assert np.array_equal(load_channels(tmp_path / "h", axes="user,rx,tx").h, H)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(data=st.data())
@pytest.mark.parametrize("save", [save_npz, save_zipped, save_v6, save_v7, save_v73, save_octave])
def test_any_part_of_any_array_round_trips(save, tmp_path_factory, data):
    shapes = arrays.array_shapes(min_dims=2, max_dims=4, max_side=4)
    finite = st.complex_numbers(allow_nan=False, allow_infinity=False)
    values = data.draw(arrays.arrays(complex, shapes, elements=finite))
    picks = [
        np.array(sorted(data.draw(st.sets(st.integers(0, size - 1), min_size=1))))
        for size in values.shape
    ]
    path = tmp_path_factory.getbasetemp() / "any"
    save(path, {"H": data.draw(st.sampled_from([np.ascontiguousarray, np.asfortranarray]))(values)})
    with pytest.MonkeyPatch.context() as patch, open_arrays(path) as contents:
        patch.setattr(streams, "_STEP_BYTES", data.draw(st.sampled_from([1, 40, 200, 2**20])))
        assert np.array_equal(contents.variables[0].read(picks), values[np.ix_(*picks)])
