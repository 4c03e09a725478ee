import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from attrs import evolve
from click.testing import CliRunner

import pdd
from pdd.cli.shell import main

SMALL = ["precoding", "--set", "users=2", "--set", "tx=8", "--set", "rx=4"]


def invoke(*arguments):
    return CliRunner().invoke(main, arguments)


def line(seed=0, *, total=2.0, weights=(1, 1), label="a", flip=False):
    problem = pdd.formulate(
        lambda x: np.array(weights) @ x**2, {"x": np.zeros(2)}, equal=lambda x: x.sum() - total
    )
    problem = evolve(problem, metrics=lambda state: {label: state.x[0], "none": np.nan})
    return problem.with_blocks({"x": lambda state, _: state.x + 1}) if flip else problem


@pytest.fixture(autouse=True)
def _registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = pdd.register(problems={"line": line, "hollow": lambda seed: None})
    yield
    pdd.unregister(name)


def test_run_reads_settings_and_prints_strict_json():
    settings = ["--set", "total=4", "--set", "weights=[1, 3]", "--set", "label=12"]
    answer = json.loads(invoke("run", "line", "--json", *settings).stdout, parse_constant=int)
    assert (answer["status"], answer["none"]) == ("converged", None)
    assert [answer["objective"], answer["12"]] == pytest.approx([12, 3], rel=1e-5)
    assert answer["violation"] <= 1e-6


def test_run_passes_its_options_to_the_engine():
    options = "--seed 3 --block v_rf=mm --order cyclic --rule update-both --iterations 4 --sweeps 2"
    answer = json.loads(invoke("run", *SMALL, *options.split(), "--json").stdout)
    problem = pdd.lookup("problem", "precoding")(seed=3, users=2, tx=8, rx=4)
    expected = pdd.solve(
        problem.with_blocks({"v_rf": "mm"}),
        seed=3,
        order=pdd.Cyclic(),
        rule=pdd.UpdateBoth(),
        stop=evolve(problem.stop, iterations=4, sweeps=2),
    )
    assert (answer["status"], answer["objective"]) == ("iteration_limit", expected.objective)


def test_run_prints_advice_and_plots():
    assert "allow more time" in invoke("run", "line", "--seconds", "0", "--plot", "h.svg").stdout
    assert "violation" in Path("h.svg").read_text()


def test_check_exits_with_one_on_a_fault():
    passed = invoke("check", *SMALL, "--set", "bits=2")
    assert (passed.exit_code, passed.stdout.count("passed")) == (0, 6)
    failed = invoke("check", "line", "--set", "flip=true", "--json")
    assert (failed.exit_code, json.loads(failed.stdout)["faults"][0]["block"]) == (1, "x")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run lime", "did you mean 'line'"),
        ("run hollow", "not a pdd.Problem"),
        ("run line --set totl=1", "did you mean 'total'"),
        ("run line --set total=1,5", "like its default"),
        ("run line --set weights=[1,2,3]", "cannot be built with weights="),
        ("run line --set total", "NAME=VALUE"),
        ("run line --set seed=1", "use --seed"),
        ("run line --seed -1", "seed=-1"),
        ("run line --iterations 0", "iterations=0"),
        ("run line --plot missing/h.png", "cannot write"),
        ("check precoding --block x=nmupy", "did you mean 'numpy'"),
        ("check line --trials 0", "trials=0"),
        *[(f"new {name}", "must start") for name in ("1st", "a.b", "../up", "a-", "é", "a" * 41)],
        *[(f"new {name}", "is taken") for name in ("line", "Precoding", "blocks", "opt")],
        ("new fine --out .", "exists already"),
    ],
)
def test_bad_input_exits_with_two_and_writes_nothing(arguments, words):
    result = invoke(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
    assert not list(Path().iterdir())


def test_a_new_package_installs_and_works_with_no_edit(tmp_path):
    name, site = "My-first_problem-with-the-longest-name-0", tmp_path / "site"
    assert invoke("new", name).exit_code == 0

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site), "PDD_NO_PLUGINS": ""}
        command = [sys.executable, "-m", *arguments]
        run = subprocess.run(command, cwd=name, env=environment, capture_output=True, text=True)
        assert run.returncode == 0, run.stdout + run.stderr
        return run.stdout

    python("pip", "install", "--no-index", "--no-build-isolation", "--no-deps", "-t", site, ".")
    assert name in [one["name"] for one in json.loads(python("pdd", "list", "--json"))["problems"]]
    assert "passed" in python("pdd", "check", name, "--block", "x=gradient")
    assert json.loads(python("pdd", "run", name, "--json"))["status"] == "converged"
    assert "2 passed" in python("pytest", "-q")
    assert list(site.glob("pdd_my_first_*/py.typed"))
    python("ruff", "check", "--select", "E,F,W,I,B,UP,SIM,RUF,NPY,PT")
    python("ruff", "format", "--check")
    python("mypy")


def test_importing_pdd_loads_nothing_heavy():
    code = "import sys, pdd; print({'scipy', 'autograd', 'numba', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("handler", ["0,1", "[-1, 0, 1]", "1,0.85j,0.6@170,0.8@-80", "subarray"])
def test_precoding_takes_a_handler(handler):
    example = [*SMALL, "--set", f"handler={handler}", "--json"]
    checked = json.loads(invoke("check", *example).stdout)
    assert checked == {"passed": True, "faults": [], "notes": []}
    run = json.loads(invoke("run", *example).stdout)
    usual = json.loads(invoke("run", *SMALL, "--json").stdout)
    assert 1.5 * usual["objective"] < run["objective"] < 0.3 * usual["objective"]
    assert run["objective"] != usual["objective"]


def test_a_bad_handler_is_refused():
    refused = invoke("check", *SMALL, "--set", "handler=0,one")
    assert (refused.exit_code, "the value 'one'" in refused.stderr) == (2, True)


def test_check_shows_notes_and_still_passes():
    name = pdd.register(block_solvers={"precoding.v_rf.idle": lambda _: lambda s, p: s.v_rf})
    result = invoke("check", *SMALL, "--block", "v_rf=idle", "--json")
    pdd.unregister(name)
    assert (result.exit_code, result.stderr.count("block 'v_rf' never moved")) == (0, 1)
    (note,) = json.loads(result.stdout)["notes"]
    assert (note["block"], note["kind"]) == ("v_rf", "idle")
