"""A bad file gives InputError: never another exception, a big allocation or other numbers."""

import io
import pickle
import struct
import tracemalloc
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from channel_files import cell, octave_text, save_npy, save_npz, save_v73
from draws import gaussian
from pdd import InputError
from pdd_precoding import load_channels

M = gaussian(np.random.default_rng(2), 2, 4, 3)
SAVERS = {
    "npy": lambda path: save_npy(path, M),
    "npz": lambda path: save_npz(path, {"H": M}, np.savez_compressed),
    "v6": lambda path: scipy.io.savemat(path, {"H": M}),
    "v7": lambda path: scipy.io.savemat(path, {"H": M}, do_compression=True),
    "v7 cells": lambda path: scipy.io.savemat(
        path, {"H": cell(M.transpose(2, 0, 1))}, do_compression=True
    ),
    "v7.3": lambda path: save_v73(path, {"H": M}),
    "octave": lambda path: path.write_text(octave_text("H", M).rstrip() + "\n"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "h.mat"


def refused(path, message, **options):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message) as caught:
            load_channels(path, **{"axes": "rx,tx,user"} | options)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert str(caught.value).startswith(f"{path}: ")


@pytest.mark.parametrize("form", SAVERS)
def test_a_file_cut_anywhere_is_refused(form, path):
    SAVERS[form](path)
    whole = path.read_bytes()
    for size in {*range(0, len(whole), len(whole) // 60), len(whole) - 1}:
        path.write_bytes(whole[:size])
        with pytest.raises(InputError):
            load_channels(path, axes="rx,tx,user")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", [f for f in SAVERS if f != "v7.3"])
def test_a_changed_byte_never_crashes_nor_passes_a_checksum(form, path):
    SAVERS[form](path)
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            h = load_channels(path, axes="rx,tx,user").h
        except InputError:
            continue
        assert form in ("npy", "v6", "octave") or np.array_equal(h, M.transpose(2, 0, 1))


def npy_header(shape):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    return header.getvalue()


def test_claims_of_numpy_headers(path):
    path.write_bytes(npy_header((10**3, 10**4, 10**5)) + bytes(64))
    refused(path, "truncated")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        header = npy_header((1024, 1024, 1024))
        archive.writestr("h.npy", header + bytes(2**16))
        archive.filelist[0].file_size = len(header) + 2**34
    refused(path, "16 GiB, above the limit of 2 GiB")
    path.write_bytes(npy_header((0, 10**12, 10**6)))
    refused(path, "axis is empty")


@pytest.mark.parametrize("kind", [6, 1], ids=["double", "cell"])
def test_claims_of_a_compressed_matlab_variable(kind, path):
    head = struct.pack("<4I2I4i2H4s", 6, 8, kind, 0, 5, 12, 999, 9999, 99999, 0, 1, 1, b"H")
    body = head + struct.pack("<2I", 9, 64) + bytes(64)
    packed = zlib.compress(struct.pack("<2I", 14, len(body)) + body)
    start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    path.write_bytes(start + struct.pack("<2I", 15, len(packed)) + packed)
    refused(path, "claims the shape")


def test_too_many_cells_are_refused_from_the_header(path):
    count = 2_000_001
    head = struct.pack("<4I2I2i2H4s", 6, 8, 1, 0, 5, 8, 1, count, 1, 1, b"H")
    start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM"
    # The zeros are no cells, so reading even the first would give another message.
    path.write_bytes(
        start + struct.pack("<2I", 14, len(head) + 8 * count) + head + bytes(8 * count)
    )
    refused(path, "more than 2,000,000 arrays")


def test_a_torch_file_says_how_to_save_an_array(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("h/data.pkl", b"")
    refused(path, r'numpy.save\("h.npy", h.numpy')


def test_claims_of_hdf5_and_octave(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("h", (16, 64, 10**9), complex, chunks=(16, 64, 1))
    refused(path, "above the limit .* --drops")
    refused(path, "no data was ever written", users=0)
    path.write_text(octave_text("H", M).replace(" 2 4 3", " 9999 9999 9999"))
    refused(path, "H has 24 values")
    path.write_text("# name: H\n# type: cell\n# rows: 99999999\n# columns: 99999999\n")
    refused(path, "truncated")
    path.write_text("# name: H\n# type: cell\n# rows: 1\n# columns: 1\n" * 2000)
    refused(path, "deep")


def test_a_damaged_hdf5_number_type(path):
    part, pair = h5py.h5t.IEEE_F64LE.copy(), h5py.h5t.create(h5py.h5t.COMPOUND, 16)
    part.set_ebias(1024)  # No longer a double, so h5py makes it a wider type.
    pair.insert(b"real", 0, part)
    pair.insert(b"imag", 8, h5py.h5t.IEEE_F64LE)
    with h5py.File(path, "w") as file:
        h5py.h5d.create(file.id, b"h", pair, h5py.h5s.create_simple(M.shape))
    refused(path, "overlapping fields")


def test_too_many_antennas(path):
    save_npy(path, np.ones((1, 20_000, 1), "c8"))
    refused(path, "20,000 tx antennas, above the limit of 16,384")


def test_hdf5_links_are_not_followed_out_or_round(path):
    with h5py.File(path, "w") as file:
        file["a/h"] = M
        file["a/again"] = file["a"]
        file["b"] = h5py.ExternalLink("other.h5", "/h")
    assert np.array_equal(load_channels(path, axes="rx,tx,user").h, M.transpose(2, 0, 1))
    refused(path, "another file", variable="b")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize(
    "save",
    [
        lambda path, trap: path.write_bytes(pickle.dumps(trap)),
        lambda path, trap: save_npy(path, np.array([trap])),
        lambda path, trap: save_npz(path, {"h": np.array([trap])}),
    ],
)
def test_pickles_are_never_unpickled(save, path):
    save(path, Trap(path.with_name("ran")))
    refused(path, "never unpickled")
    assert not path.with_name("ran").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"\x1f\x8b\x08\x00", "unpack it"),
        (b"Octave-1-L\x00", "save -v7"),
        (bytes(range(256)), "no format that pdd reads"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (npy_header((1, 1, 1)) + bytes(32), "16 bytes follow the array"),
    ],
)
def test_other_files_say_what_they_are(content, message, path):
    path.write_bytes(content)
    refused(path, message)


def test_missing_files_folders_and_sparse_matrices(path):
    refused(path, "No such file")
    refused(path.parent, "a folder")
    scipy.io.savemat(path, {"H": scipy.sparse.eye(3)})
    refused(path, r"save full\(H\)")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_cells_of_unlike_users(save, path):
    save(path, {"H": cell([M[..., 0], M[:, :3, 1]])})
    refused(path, r"cell 2 holds \(2, 3\) complex, and cell 1 holds \(2, 4\)")
