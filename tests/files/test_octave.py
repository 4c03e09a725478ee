"""Design files in Octave, with the manual's own lines. `.ci/run` installs it."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from designs import assert_same
from draws import gaussian
from pdd_precoding import load_design, precode, save_design

pytestmark = pytest.mark.skipif(shutil.which("octave") is None, reason="needs Octave")

PAGE = (Path(__file__).parents[2] / "docs/files.md").read_text(encoding="utf-8")
LOAD, NARROW, WIDE, DELAYED, CODES = re.findall(r"```matlab\n(.*?)```", PAGE, re.S)
H = gaussian(np.random.default_rng(4), 2, 3, 2, 2, 8)  # drop, subcarrier, user, rx, tx
BAND = {"axes": "subcarrier,user,rx,tx", "effort": "quick"}
LINES = BAND | {"delays": 2, "carrier": 100e9, "bandwidth": 10e9}
MASK = [[1, 0], [1, 1], [0, 1], [1, 1], [1, 1], [0, 0], [1, 0], [1, 0]]


def octave(script, folder):
    run = ["octave", "--quiet", "--norc", "--no-history", "--eval", script]
    return subprocess.run(run, cwd=folder, capture_output=True, text=True, timeout=120)


def computed(lines, designs, folder, name="V"):
    """For the second drop, the second user and the third subcarrier."""
    save_design(folder / "design.mat", designs)
    start = LOAD.replace("drop = 1", "drop = 2; k = 2; n = 3")
    run = octave(f"{start}{lines}save -v7 out.mat {name}", folder)
    assert run.returncode == 0, run.stderr
    return scipy.io.loadmat(folder / "out.mat")[name]


@pytest.mark.parametrize("streams", [1, 2])
def test_a_narrowband_precoder(streams, tmp_path):
    designs = [precode(h[0], streams, effort="quick", seed=n) for n, h in enumerate(H)]
    assert computed(NARROW, designs, tmp_path) == pytest.approx(designs[1].precoder[1])


@pytest.mark.parametrize(
    ("lines", "asked"),
    [
        (WIDE, BAND | {"streams": 2}),
        (DELAYED, LINES),
        (DELAYED, LINES | {"connection": "subarray"}),
        (DELAYED, LINES | {"connection": MASK}),
    ],
    ids=["plain", "delays", "subarrays", "mask"],
)
def test_a_wideband_precoder(lines, asked, tmp_path):
    designs = [precode(h, **asked) for h in H]
    assert computed(lines, designs, tmp_path) == pytest.approx(designs[1].precoder[2, 1])
    assert "assert" in octave(f"{LOAD}k = 1;{NARROW}", tmp_path).stderr


def test_codes_give_the_phases_even_without_a_cast(tmp_path):
    designs = [precode(h[0], bits=2, connection=MASK, effort="quick") for h in H]
    for lines in (CODES, CODES.replace("double", "")):
        assert computed("F = 0;" + lines, designs, tmp_path, "F") == pytest.approx(designs[1].v_rf)


def test_a_design_that_octave_saves_again_opens(tmp_path):
    designs = [precode(h[0], bits=3, effort="quick", seed=n) for n, h in enumerate(H)]
    save_design(tmp_path / "d.mat", designs)
    octave("load d.mat; save -v7 binary.mat; save text.mat", tmp_path)
    for name in ("binary.mat", "text.mat"):
        assert_same(designs[1], load_design(tmp_path / name)[1])
