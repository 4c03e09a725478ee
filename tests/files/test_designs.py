import json
from pathlib import Path

import attrs
import numpy as np
import pytest
import scipy.io

from designs import assert_same
from draws import gaussian
from pdd import History, InputError
from pdd_precoding import evaluate, load_design, precode, save_design

SAMPLES = Path(__file__).parent / "samples"
H = gaussian(np.random.default_rng(4), 2, 2, 2, 4)
MASK = [[1, 0], [1, 1], [0, 1], [1, 1]]
each_suffix = pytest.mark.parametrize("suffix", [".npz", ".mat"])


@pytest.fixture(scope="module")
def designs():
    settings = {"tx_bits": 3, "connection": MASK, "noise": [1, 2], "weights": [1, 0.5]}
    return [precode(h, **settings, effort="quick", seed=seed) for seed, h in enumerate(H)]


@each_suffix
def test_designs_round_trip_whole(suffix, designs, tmp_path):
    path = tmp_path / f"d{suffix}"
    several = [designs[0], attrs.evolve(designs[1], history=History.of([]), single_change_gain=0.5)]
    save_design(path, several)
    for saved, loaded in zip(several, load_design(path), strict=True):
        assert_same(saved, loaded)
    assert_same(several[1], load_design(path, drops=1))
    for design in (
        precode(H, axes="subcarrier,user,rx,tx", effort="quick", bits=1),
        precode(H[:1, :1, :1], axes="subcarrier,user,rx,tx", method="digital", bits=2),
        attrs.evolve(designs[0], history=History.of([])),
    ):
        save_design(path, design)
        assert_same(design, load_design(path))


@each_suffix
def test_plain_readers_see_matrices_codes_and_settings(suffix, designs, tmp_path):
    path = tmp_path / f"d{suffix}"
    save_design(path, designs[0])
    file = dict(np.load(path, allow_pickle=False)) if suffix == ".npz" else scipy.io.loadmat(path)
    codes = file["v_rf_codes"]
    assert codes.dtype.kind == ("i" if suffix == ".npz" else "f")
    assert np.allclose(np.exp(2j * np.pi * codes / 8) * (codes >= 0), file["v_rf"])
    assert np.array_equal(codes[0] >= 0, MASK)
    assert "u_rf_codes" not in file
    assert (file["format_version"], file["seed"], file["v_bb"].shape) == (3, 0, (1, 2, 2, 1))
    assert json.loads(file["settings"].item())["tx"]["bits"] == 3


@each_suffix
def test_format_1_files_still_open(suffix):
    first, second = load_design(SAMPLES / f"design_format_1{suffix}")
    assert (first.settings.tx.bits, first.settings.noise, second.settings.seed) == (2, (1, 2), 7)
    assert len(first.history) > 0
    assert first.stages == ()
    h = np.exp(1j * np.arange(16).reshape(2, 2, 4) ** 2)
    assert evaluate(first, h).sum_rate == pytest.approx(first.sum_rate)
    assert precode(h, noise=[1, 2], bits=2, start=first, effort="quick").sum_rate > 0


@each_suffix
def test_format_2_files_still_open(suffix):
    first, second = load_design(SAMPLES / f"design_format_2{suffix}")
    assert (first.origin["drop"], second.origin["drop"]) == ("2", "0")
    assert (first.origin["normalize"], first.settings.tx.bits) == ("drop", 2)
    assert (first.stages[0].name, first.stages[-1].sum_rate) == (
        "start",
        pytest.approx(first.sum_rate),
    )
    h = np.exp(1j * np.arange(48).reshape(3, 2, 2, 4) ** 2)
    assert evaluate(first, h[2]).sum_rate == pytest.approx(first.sum_rate)


def test_a_format_2_file_without_its_identity_still_opens():
    design = load_design(SAMPLES / "design_format_2_digital.npz")
    assert np.array_equal(design.v_rf, np.eye(1025))
    assert evaluate(design, np.full(1025, 1j), axes="tx").sum_rate == pytest.approx(np.log2(1026))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 4}, "format version is 4, .* upgrade"),
        ({"format_version": None}, "not a whole design file"),
        ({"u_bb": None}, "it has no u_bb"),
        ({"v_rf": np.ones((1, 4, 3))}, "do not fit together"),
        ({"v_rf": np.full((1, 4, 2), np.nan)}, "v_rf .* NaN"),
        ({"user_rates": np.ones(5)}, "user_rates must hold 2"),
        ({"settings": "{"}, "damaged"),
        ({"origin": "[{}]"}, "damaged"),
        ({"stages": "[]"}, "damaged"),
        ({"stages": '[[{"name": "start"}]]'}, "damaged"),
        ({"status": ["fine"]}, "damaged"),
    ],
)
def test_damaged_and_newer_files_are_refused(change, message, designs, tmp_path):
    save_design(tmp_path / "d.npz", designs[0])
    with np.load(tmp_path / "d.npz") as file:
        arrays = {name: value for name, value in (dict(file) | change).items() if value is not None}
    np.savez(tmp_path / "d.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_design(tmp_path / "d.npz")


def test_a_failed_write_leaves_the_old_file(designs, tmp_path, monkeypatch):
    path = tmp_path / "d.npz"
    path.write_bytes(b"old")

    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="v_rf is ragged"):
        save_design(path, [designs[0], precode(H[0], method="digital")])
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(InputError, match="No space left"):
        save_design(path, designs)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
