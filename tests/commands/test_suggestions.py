"""Whatever `pdd inspect` or a refusal suggests must work."""

import json
import re

import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from channel_files import cell
from draws import gaussian
from pdd.cli.shell import main
from pdd_precoding import precode

RNG = np.random.default_rng(5)
SHAPES = [(6,), (2, 6), (6, 2), (9, 1, 3), (2, 1, 6, 3), (5, 1, 3, 2), (2, 3, 1, 2, 4), (5, 5, 2)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pdd(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def suggested(file):
    """The orders that need no other option, once every suggestion has given a design."""
    variables = json.loads(pdd(f"inspect {file} --json").stdout)["variables"]
    options = [one for variable in variables for one in variable["likely_options"]]
    assert options
    for one in options:
        assert one.removeprefix("--axes ") in pdd(f"inspect {file}").stdout
        pdd(f"precode {file} {one} --effort quick")
    return [axes for variable in variables for axes in variable["likely_axes"]]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_arrays(shape):
    np.save("h.npy", h := gaussian(RNG, *shape))
    scipy.io.savemat("h.mat", {"H": h, "G": h})
    suggested("h.npy")
    suggested("h.mat")


def test_drops_first_and_cells():
    scipy.io.savemat("h.mat", {"H": gaussian(RNG, 7, 1, 6, 2)})
    assert "drop,rx,tx,user" in suggested("h.mat")
    scipy.io.savemat("h.mat", {"H": cell(gaussian(RNG, 3, 2, 4))})
    assert suggested("h.mat")[0] == "user,rx,tx"


@pytest.mark.parametrize(
    ("names", "likely"),
    [
        ("antenna,user,subcarrier", ["tx,user,subcarrier"]),
        ("tx,rx,trial", ["tx,rx,drop", "tx,user,drop"]),
        ("n,k,freq", ["user,tx,subcarrier"]),
    ],
)
def test_a_long_tables_names(names, likely):
    shape = (2, 4, 2) if names.startswith("n") else (4, 2, 2)
    rows = [[*at, z.real, z.imag] for at, z in np.ndenumerate(gaussian(RNG, *shape))]
    np.savetxt("h.csv", rows, "%g", ",", header=f"{names},re,im")
    assert suggested("h.csv") == likely


def test_a_table_of_parts():
    np.savetxt("h.csv", RNG.normal(size=(2, 6)), header="re0 im0 re1 im1 re2 im2", comments="")
    assert suggested("h.csv")[0] == "user,tx"


@pytest.mark.parametrize(("users", "streams"), [(3, 2), (5, 1)])
def test_the_advice_for_too_many_streams(users, streams):
    np.save("h.npy", gaussian(RNG, users, 2, 4))
    line = "precode h.npy --axes user,rx,tx --effort quick"
    refusal = pdd(f"{line} --streams {streams}", 2).stderr
    chains = re.search(r"auto.*tx.rf.(\d+)", refusal)[1]
    pdd(f"{line} --streams auto --tx-rf {chains}")
    pdd(f"{line} --streams {streams} --method digital --out d.npz")
    assert json.loads(pdd("evaluate d.npz h.npy --axes user,rx,tx --json").stdout)["feasible"]


@pytest.mark.parametrize("streams", [2, "auto", [2, 2, 1, 2]])
def test_digital_leaves_streams_out_by_itself(streams):
    """Two users hear two antennas each, and two more are weak copies: four streams are best."""
    strong = np.eye(4).reshape(2, 2, 4)
    h = np.concatenate([strong, 0.5 * strong]) @ np.linalg.qr(gaussian(RNG, 4, 4)).Q
    design = precode(h, streams, power=40, method="digital")
    assert design.sum_rate == pytest.approx(4 * np.log2(11))
    assert design.user_rates[2:] == pytest.approx(0, abs=1e-6)
