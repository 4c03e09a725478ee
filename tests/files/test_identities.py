"""A fully digital design acts as if it held identities, in memory linear in the antennas."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.io

from draws import gaussian
from pdd_precoding import evaluate, load_design, precode, precode_drops, save_design
from pdd_precoding.files import designs as design_files
from pdd_precoding.model.identity import identity, is_identity

RNG = np.random.default_rng(9)
N = 70
A = gaussian(RNG, 2, N, N)


@pytest.mark.parametrize("shape", [(N, N), (2, N, N)])
@pytest.mark.parametrize(
    "use",
    [
        lambda v: v @ A,
        lambda v: v @ A[0, :, :3].real,
        lambda v: v @ A[0, 0],
        lambda v: A[:, :3] @ v,
        lambda v: A[0, 0] @ v,
        lambda v: v @ v,
        lambda v: v[..., 1:, :-1] @ A[0, 1:],
        lambda v: v[..., ::-1] @ A,
        lambda v: v.conj().mT @ A,
        lambda v: v.copy().__imul__(2) @ A,
        lambda v: np.add(v, 1, out=v.copy()),
        lambda v: np.einsum("...ij,jk", v, A[0]),
        lambda v: np.linalg.pinv(v),
        lambda v: abs(v).sum(-1),
        lambda v: pickle.loads(pickle.dumps(v)),
        lambda v: pickle.loads(pickle.dumps(v[..., 1:])),
        copy.deepcopy,
    ],
)
def test_it_acts_as_the_dense_array(use, shape):
    dense = np.broadcast_to(np.eye(N, dtype=complex), shape).copy()
    np.testing.assert_array_equal(use(identity(shape)), use(dense), strict=True)


def test_what_is_not_an_identity():
    eye = identity((N, N))
    assert is_identity(eye)
    assert not any(map(is_identity, [eye[1:, :-1], eye[::-1], eye[1:], eye + eye[::-1], 2 * eye]))
    with pytest.raises(ValueError, match="mismatch"):
        eye @ np.ones((1, 3))
    with pytest.raises(ValueError, match="read-only"):
        eye[0, 1] = 1


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_memory_is_linear_in_the_antennas(suffix, tmp_path):
    path, settings = tmp_path / f"d{suffix}", {"method": "digital", "effort": "quick", "bits": 2}
    h = gaussian(RNG, 2, 2, 1, 8192)
    precode(h[0, ..., :8], **settings).plot()  # Imports and compiles.
    tracemalloc.start()
    save_design(path, pickle.loads(pickle.dumps(precode_drops(h, jobs=1, **settings))))
    design = load_design(path)[1]
    rates = evaluate(design, h[1]).sum_rate, precode(h[1], start=design, **settings).sum_rate
    x = design.v_rf @ design.v_bb
    design.plot()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8192**2 / 2  # Half a byte for each entry of one identity.
    assert path.stat().st_size < 2 * h.nbytes
    assert rates == pytest.approx([design.sum_rate] * 2)
    assert np.array_equal(x, design.v_bb)


@pytest.mark.parametrize(("suffix", "load"), [(".npz", np.load), (".mat", scipy.io.loadmat)])
def test_identities_of_ordinary_size_are_written_out(suffix, load, tmp_path, monkeypatch):
    path = tmp_path / f"d{suffix}"
    designs = precode_drops(gaussian(RNG, 3, 2, 2, 256), method="digital", effort="quick", jobs=1)
    save_design(path, designs)
    assert np.array_equal(load(path)["v_rf"], [np.eye(256)] * 3)
    monkeypatch.setattr("pdd.files.variables.MOST_BYTES", 2 * 16 * 256**2)
    monkeypatch.setattr(design_files, "_BATCH_ENTRIES", 2 * 256**2)
    for drop, loaded in zip([2, 0, 1], load_design(path, drops="2,0,1"), strict=True):
        assert np.array_equal(loaded.v_rf @ loaded.v_bb, designs[drop].v_bb)
