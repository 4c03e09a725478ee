import json
from pathlib import Path

import attrs
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from channel_files import cell
from draws import gaussian
from pdd import History
from pdd.cli.shell import main
from pdd.studies import sweep
from pdd_precoding import evaluate, load_channels, load_design, precode, precode_drops
from pdd_precoding.commands import precode as command
from pdd_precoding.model.budget import watts
from pdd_precoding.model.design import StageRecord
from pdd_precoding.plots.beams import Patterns

H = 1e-5 * gaussian(np.random.default_rng(6), 3, 2, 2, 8)
FILE = "h.npy --axes drop,user,rx,tx"
QUICK = f"precode {FILE} --effort quick --power 30dBm --noise 1e-10"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)


def pdd(line, status=0):
    result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def report(line):
    return json.loads(pdd(f"{line} --json").stdout, parse_constant=pytest.fail)


def test_the_example_needs_no_file():
    text = pdd("precode --effort quick --seed 3").stdout
    for word in ("seed 3", "2 streams a user", "status", "KKT residual", "Sum rate"):
        assert word in text


def test_json_and_the_design_file_agree_with_the_library():
    rates = [d.sum_rate for d in precode_drops(H, effort="quick", noise=1e-10, bits=2)]
    printed = report(f"{QUICK} --bits 2 --out d.mat")
    assert [drop["sum_rate"] for drop in printed["drops"]] == rates
    assert printed["sum_rate"] == pytest.approx(np.mean(rates))
    assert {"user_rates", "status", "kkt_residual"} < set(printed["drops"][0])
    assert [design.sum_rate for design in load_design("d.mat")] == rates
    judged = report(f"evaluate d.mat {FILE}")
    assert (judged["feasible"], judged["sum_rate"]) == (True, pytest.approx(np.mean(rates)))
    one = report(f"evaluate d.mat {FILE} --drops 2 --design-drops 2")
    assert one["sum_rate"] == pytest.approx(rates[2])
    assert "3 designs" in pdd(f"evaluate d.mat {FILE} --drops 0,1", 2).stderr
    assert "off the 1-bit grid" in pdd(f"evaluate d.mat {FILE} --bits 1").stdout
    assert "read as drop,user,rx,tx" in pdd(f"{QUICK} --bits 2 --start d.mat").stdout


def test_every_option_reaches_the_library(monkeypatch):
    seen = {}
    pdd(f"{QUICK} --out d.npz")
    designs = load_design("d.npz")

    def spy(h, streams, **settings):
        seen.update(settings, streams=streams)
        return designs

    monkeypatch.setattr(command, "precode_drops", spy)
    Path("mask.csv").write_text("0,1\n1,0\n")
    pdd(
        f"precode {FILE} --streams 2 --tx-rf 5 --rx-rf 2 --power 200mW --noise -70dBm,-60dBm "
        "--weights 1,0 --bits 3 --tx-bits inf --rx-bits 1 --connection subarray "
        "--rx-connection mask.csv --tx-handler continuous --rx-handler discrete --method pdd-paper "
        "--effort thorough --seed 4 --start d.npz --time-limit 2 --jobs 1 --block v_rf=mm "
        "--block numpy --order cyclic --rule update-both"
    )
    assert len(seen.pop("start")) == 3
    assert seen.pop("rx_connection").tolist() == [[0, 1], [1, 0]]
    assert seen.pop("blocks") == dict.fromkeys(command.BLOCKS, "numpy") | {"v_rf": "mm"}
    del seen["progress"]
    assert seen == {
        "axes": "drop,user,rx,tx", "streams": 2, "tx_rf": 5, "rx_rf": 2, "power": 0.2,
        "noise": pytest.approx([1e-10, 1e-9], abs=0), "weights": [1, 0], "bits": 3,
        "tx_bits": "inf", "rx_bits": 1, "connection": "subarray", "tx_handler": "continuous",
        "rx_handler": "discrete", "method": "pdd-paper", "effort": "thorough", "seed": 4,
        "time_limit": 2, "jobs": 1, "order": "cyclic", "rule": "update-both",
    }  # fmt: skip


@pytest.mark.parametrize("text", ["0.1", "1e-1W", "100 mW", "20dBm", "20 DBM", "\u221210dBW"])
def test_power_units(text):
    assert watts(text) == pytest.approx(0.1)


@pytest.mark.filterwarnings("default:this link budget")
def test_a_hopeless_link_budget_warns_with_the_fix():
    line = f"precode {FILE} --method digital --snr-db 0"
    assert "--normalize" in pdd(line).stderr
    assert pdd(f"{line} --normalize").stderr == pdd(QUICK).stderr == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("h.npy", "the likely order is --axes drop,user,rx,tx"),
        ("h.npy --axes user,rx,tx", "names 3 axes, not 4"),
        ("h.npy --axes drop,tx,rx,user", "choose some with --users"),
        ("gone.npy --axes user,tx", "No such file"),
        ("--axes user,tx", "none was given"),
        (f"{FILE} --method pdd-papr", "did you mean 'pdd-paper'"),
        (f"{FILE} --streams 3", "streams=3"),
        (f"{FILE} --bits 99", "from 1 to 16"),
        (f"{FILE} --bits two", "--bits 'two'"),
        (f"{FILE} --power 3dB", "--power '3dB'"),
        (f"{FILE} --power 9e9dBm", "--power '9e9dBm'"),
        (f"{FILE} --noise -84", "must be positive"),
        (f"{FILE} --noise 4,5dBm", "all with a unit or none"),
        (f"{FILE} --snr-db 0 --power 1", "one or the other"),
        (f"{FILE} --snr-db nan", "snr_db=nan"),
        (f"{FILE} --connection subaray", "full, subarray, dynamic, or a file"),
        (f"{FILE} --connection h.npy", "one matrix"),
        (f"{FILE} --block v_rf=nope", "choose from"),
        (f"{FILE} --order backwards", "choose from"),
        (f"{FILE} --start h.npy", "not a whole design file"),
        (f"{FILE} --plot p.gif", ".png"),
    ],
)
def test_bad_input_is_one_message_and_touches_nothing(options, message):
    Path("d.npz").write_bytes(b"old")
    result = pdd(f"precode {options} --out d.npz --json", 2)
    assert message in result.stderr.splitlines()[-1]
    assert [line for line in result.stderr.splitlines()[:-1] if "Warning" not in line] == []
    assert result.stdout == ""
    assert Path("d.npz").read_bytes() == b"old"
    assert sorted(path.name for path in Path().iterdir()) == ["d.npz", "h.npy"]


@pytest.mark.parametrize(
    "output", ["--out no/d.npz", "--out d.txt", "--plot no/p.png", "--out h.npz"]
)
def test_outputs_are_checked_before_the_solve(output, monkeypatch):
    np.savez("h.npz", h=H)
    monkeypatch.setattr(command, "precode_drops", lambda *_, **__: pytest.fail("solved"))
    assert output.split()[1] in pdd(f"precode h.npz --axes drop,user,rx,tx {output}", 2).stderr


def test_evaluate_reads_another_tools_file():
    design = precode(H[0], noise=1e-10, effort="quick")
    theirs = {"FRF": design.v_rf, "Fbb": np.hstack(design.v_bb), "C": cell(design.u_rf)}
    scipy.io.savemat("theirs.mat", theirs)
    line = f"evaluate theirs.mat {FILE} --drops 0 --noise 1e-10"
    assert report(f"{line} --matrix u_rf=C")["sum_rate"] == pytest.approx(design.sum_rate)
    assert "receivers are fully digital" in pdd(line).stdout
    np.savez("many.npz", **{n: [getattr(design, n)] * 3 for n in ("v_rf", "v_bb", "u_rf")})
    drops = report(f"evaluate many.npz {FILE} --noise 1e-10")["drops"]
    assert drops[0]["sum_rate"] == pytest.approx(design.sum_rate)
    assert "design file first" in pdd(f"evaluate h.npy {FILE}", 2).stderr


@pytest.mark.parametrize(
    ("options", "difference"),
    [
        ("--drops 1-2 --users 0 --normalize", None),
        ("--drops 0-1 --users 0 --normalize", "drops 1-2, and these have drops 0-1"),
        ("--drops 1-2 --users 1 --normalize", "users 0, and these have users 1"),
        ("--drops 1-2 --users 0", "normalize drop, and these have normalize off"),
        ("--drops 1-2 --users 0 --normalize --conjugate", "conjugate off, and"),
        ("--drops 1-2 --axes drop,user=0,rx,tx --normalize", None),
        ("--drops 1-2 --users 0 --normalize --axes drop,rx,user,tx", "axes drop,user,rx,tx, and"),
    ],
)
def test_evaluate_says_when_the_channels_are_not_the_designs(options, difference):
    pdd(f"precode {FILE} --drops 1-2 --users 0 --normalize --effort quick --out d.mat")
    result = pdd(f"evaluate d.mat {FILE} {options} --json")
    found = json.loads(result.stdout)["warnings"]
    assert [difference in warning for warning in found] == [True] * bool(difference)
    assert result.stderr.count("made for other channels") == len(found)


def test_a_loaded_design_warns_in_python_too():
    pdd(f"{QUICK} --drops 2 --out d.npz")
    with pytest.warns(UserWarning, match="drops 2, and these have drops 0"):
        evaluate(load_design("d.npz"), load_channels("h.npy", axes="drop=0,user,rx,tx"))


def test_a_study_can_conjugate():
    channel = {"file": "h.npy", "axes": "drop,user,rx,tx", "conjugate": True}
    study = {"methods": "pdd-paper", "drops": 1, "channel": channel, "system": {"noise": 1e-10}}
    (run,) = sweep(study, "run.db", jobs=1).runs()
    rates = [
        precode(h, noise=1e-10, method="pdd-paper", seed=run.seed).sum_rate
        for h in (H[0].conj(), H[0])
    ]
    assert run.metrics["sum_rate"] == rates[0] != rates[1]


def test_inspect_offers_no_paths_or_positions():
    paths = cell([{"p": np.ones((8, 2))}] * 5)
    lists = {"channels": paths, "rx_locs": np.ones((5, 5)), "inter_pos": np.ones((5, 2, 3))}
    scipy.io.savemat("paths.mat", lists)
    assert [found["likely_axes"] for found in report("inspect paths.mat")["variables"]] == [[]] * 3
    assert "compute the channels first" in pdd("inspect paths.mat").stdout


def test_plots_of_one_user_with_one_antenna():
    channels = load_channels("h.npy", axes="drop=2,user=1,rx=0,tx", normalize=True)
    figure = precode(channels, effort="quick").plot()
    assert figure.get_suptitle().endswith("(h.npy, drop 2)")
    (rates,) = [axes for axes in figure.axes if axes.get_xlabel() == "user"]
    assert [label.get_text() for label in rates.get_xticklabels()] == ["1"]
    assert [axes.get_title() for axes in figure.axes if "beams" in axes.get_title()] == [
        "Transmit beams"
    ]


def test_inspect():
    h = np.zeros((40, 2, 8), complex)
    h[3], h[4] = 0.1j, 10 * np.eye(2, 8)
    np.savez("h.npz", h=h, note="run 1")
    assert "(40, 2, 8)" in pdd("inspect h.npz").stdout
    users = report("inspect h.npz --axes user,rx,tx")["users"]
    assert [user["rank"] for user in users[2:5]] == [0, 1, 2]
    assert [user["gain_db"] for user in users[2:4]] == [None, pytest.approx(-20)]
    assert "38 of 40 users; the others are 3-4" in pdd("inspect h.npz --axes user,rx,tx").stdout


def test_plots():
    wideband = "h.npy --axes subcarrier,user,rx,tx --normalize --weights 1,0"
    pdd(f"precode {wideband} --effort quick --connection subarray --plot p.png")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    silent = attrs.evolve(precode(0 * H[0], method="digital"), history=History.of([]))
    assert [axes.get_title() for axes in silent.plot().axes].count("Transmit beams") == 1


def test_a_steering_vector_points_where_it_should():
    steered = np.exp(1j * np.pi * np.arange(16) * np.sin(np.radians(30)))[:, None] / 4
    angles, (gain,), _ = Patterns.of(steered[None, None])
    assert (angles[gain.argmax()], gain.max()) == pytest.approx((30, 16))


@pytest.mark.parametrize("flag", ["--normalize", "--normalize-users"])
def test_a_flag_does_not_swallow_the_file_after_it(flag):
    assert "Sum rate" in pdd(f"precode {flag} {FILE} --effort quick").stdout


def test_stages_are_chosen_shown_and_saved():
    line = f"{QUICK} --stages start,blocks,blocks"
    answer = report(f"{line} --out d.npz")
    rates = [[stage.sum_rate for stage in design.stages] for design in load_design("d.npz")]
    assert [[stage["sum_rate"] for stage in drop["stages"]] for drop in answer["drops"]] == rates
    assert [stage["name"] for stage in answer["stages"]] == ["start", "blocks", "blocks"]
    assert [stage["sum_rate"] for stage in answer["stages"]] == pytest.approx(np.mean(rates, 0))
    rows = [row.split()[:2] for row in pdd(line).stdout.splitlines()]
    assert ["start", f"{np.mean(rates, 0)[0]:.3f}"] in rows
    assert "stage" not in pdd(f"{QUICK} --method digital").stdout
    assert "polish" in pdd(f"{QUICK} --stages start,polsh", 2).stderr


def test_a_stage_that_did_not_run_is_shown_as_skipped(monkeypatch):
    stages = StageRecord("start", 1.0, 0.25, 0), StageRecord("blocks", 1.0, 0.0, 0)
    design = attrs.evolve(precode(1e5 * H[0], effort="quick"), stages=stages)
    monkeypatch.setattr(command, "precode_drops", lambda *_, **__: [design] * len(H))
    rows = [line.split() for line in pdd(QUICK).stdout.splitlines()]
    assert ["start", "1.000", "0.250"] in rows
    assert ["blocks", "1.000", "skipped"] in rows
    skipped = json.loads(pdd(f"{QUICK} --json").stdout)["stages"][1]
    assert skipped == {"name": "blocks", "sum_rate": 1, "seconds": 0, "drops": len(H)}


def test_the_plot_marks_the_stages():
    design = precode(1e5 * H[0], bits=2, stages="start,blocks,harden,polish", order="cyclic")
    panels = {axes.get_xlabel(): axes for axes in design.plot().axes}
    rates, violation = panels["after stage"], panels["outer iteration"]
    assert list(rates.lines[0].get_ydata()) == [stage.sum_rate for stage in design.stages]
    assert rates.get_xticklabels()[3].get_text().startswith("polish")
    assert violation.get_legend().get_texts()[0].get_text() == "blocks"
    assert violation.patches[0].get_width() == design.stages[1].iterations


def test_two_iterations_of_the_blocks_get_no_panel_of_violations():
    assert "outer iteration" not in {axes.get_xlabel() for axes in precode(H[0]).plot().axes}


def test_listed_values_are_shown_remembered_and_checked():
    text = pdd(f"{QUICK} --tx-handler 2,1.7j,1.2@170 --rx-handler -1,0,1 --out d.mat").stdout
    assert "(values 2,1.7@90,1.2@170) to 1 RF chain (values -1,0,1)" in text
    line = f"evaluate d.mat {FILE}"
    assert [(one["feasible"], one["notes"]) for one in report(line)["drops"]] == [(True, [])] * 3
    assert "off the handler's values" in pdd(f"{line} --tx-handler 0,2").stdout
    assert "not of modulus 1" in pdd(f"{line} --tx-bits 2").stdout
    assert "the value 'x'" in pdd(f"{QUICK} --tx-handler 1,x", 2).stderr
