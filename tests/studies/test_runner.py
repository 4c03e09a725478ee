import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import pdd
from pdd.studies import report, sweep


def execute(script):
    with closing(sqlite3.connect("run.db")) as db:
        db.executescript(script)


def test_all_methods_and_settings_see_the_same_drops(dice, toy):
    runs = list(sweep(dice(["best", "half"], level=[0, 1]), "run.db", jobs=1).runs())
    assert len(runs) == 12
    assert len({run.seed for run in runs}) == len({(run.drop, run.seed) for run in runs}) == 3
    for run in runs:
        level = run.settings["system.level"]
        assert run.metrics == {"value": toy.value_of(run.method, run.seed, level)}
    other = sweep(dice() | {"seed": 1}, "other.db", jobs=1)
    assert not {run.seed for run in runs} & {run.seed for run in other.runs()}


def test_raising_drops_extends_a_study(dice, findings):
    first = list(sweep(dice(drops=2, level=[0, 1], label="a"), "run.db", jobs=1).runs())
    steps, same = [], dice(drops=4, label=["a"], level=[0.0, 1.0])
    longer = sweep(same, "run.db", jobs=1, progress=lambda *step: steps.append(step))
    assert steps == [(done, 8) for done in range(4, 9)]
    assert [run for run in longer.runs() if run.drop < 2] == first
    assert findings(longer) == findings(sweep(same, "whole.db", jobs=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 5}, "seed was 0 and is now 5"),
        ({"drops": 2}, "drops was 3 and is now 2"),
        ({"methods": ["best", "half"]}, r"methods was best and is now \[best, half\]"),
        ({"system": {}}, "system.level was 1 and is now not set"),
        ({"cases": [{"methods": "half"}]}, "cases was"),
    ],
)
def test_other_changes_are_refused_by_name(dice, change, message):
    sweep(dice(level=1), "run.db", jobs=1)
    before = Path("run.db").read_bytes()
    with pytest.raises(pdd.InputError, match=message):
        sweep(dice(level=1) | change, "run.db", jobs=1)
    assert Path("run.db").read_bytes() == before
    assert [path.name for path in Path().iterdir()] == ["run.db"]


def test_a_second_writer_is_refused_and_a_reader_is_not(dice):
    Path("alias.db").symlink_to("run.db")

    def meddle(done, total):
        assert report("run.db").finished == done
        with pytest.raises(pdd.InputError, match="another pdd sweep is writing"):
            sweep(dice(), "alias.db", jobs=1)

    assert sweep(dice(), "run.db", jobs=1, progress=meddle).finished == 3


def test_failed_and_skipped_runs_are_shown_and_the_rest_go_on(dice):
    study = dice(["flaky", "picky", "nan", "best"])
    found = sweep(study, "run.db", jobs=1)
    counts = [(one.runs, one.skipped, one.failed) for one in found.summary()]
    assert counts == [(2, 0, 1), (0, 3, 0), (0, 0, 3), (3, 0, 0)]
    assert "flaky: 1 failed: ZeroDivisionError: =no luck" in str(found)
    assert "picky: 3 skipped: needs a full moon" in str(found)
    assert "value is nan" in str(found)
    for retry, start in ((False, 12), (True, 8)):
        steps = {}
        sweep(study, "run.db", jobs=1, retry_failed=retry, progress=steps.setdefault)
        assert (min(steps), max(steps)) == (start, 12)


def test_the_command_fails_if_no_run_succeeds(shell):
    Path("s.toml").write_text('problem = "dice"\ndrops = 1\nmethods = "nan"')
    result = shell("sweep s.toml --out run.db --jobs 1")
    assert (result.exit_code, "value is nan" in result.stdout) == (1, True)


def test_any_problem_runs_with_its_blocks_order_and_rule_swept():
    solver = {"order": ["cyclic", "shuffled"], "rule": ["default", "penalty-only"]}
    study = {"problem": "positive", "drops": 2, "history": True, "system": {"size": [2, 5]}}
    found = sweep(study | {"solver": solver}, "run.db", jobs=1)
    assert found.metrics == ["total", "objective", "violation", "iterations"]
    for run in found.runs():
        a = np.random.default_rng(run.seed).normal(size=run.settings["system.size"])
        assert run.metrics["total"] == pytest.approx(np.maximum(a, 0).sum(), abs=1e-3)
        assert len(run.history["violation"]) == run.metrics["iterations"]
    iterations = [one.mean for one in found.summary("iterations")]
    assert iterations[0] != iterations[1]
    solver = {"blocks": {"z": ["default", "zero"]}, "iterations": 1}
    study |= {"system": {"shift": 5}, "solver": solver}
    swapped = sweep(study, "blocks.db", jobs=1)
    assert [one.mean > 0 for one in swapped.summary()] == [True, False]
    assert {run.status for run in swapped.runs()} == {"iteration_limit"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": {"size": [2, -1]}}, r"negative.*where system.size=-1"),
        ({"system": {"sise": 2}}, "did you mean 'system.size'"),
        ({"solver": {"order": "cyclik"}}, "did you mean 'cyclic'"),
        ({"solver": {"blocks": {"z": "zer"}}}, "did you mean 'zero'"),
        ({"solver": {"blocks": 3}}, "blocks=3"),
        ({"solver": {"rho": -1}}, "rho=-1"),
    ],
)
def test_an_example_is_checked_up_front(change, message):
    with pytest.raises(pdd.InputError, match=message):
        sweep({"problem": "positive", "drops": 1} | change, "run.db", jobs=1)
    assert not any(Path().iterdir())


def test_an_example_with_open_settings_that_breaks_for_some(toy):
    def example(seed=0, **settings):
        return toy.nearest_positive(seed, shift=1 / settings["scale"])

    name = pdd.register(problems={"open": example})
    try:
        found = sweep({"problem": "open", "drops": 1, "system": {"scale": [0, 1]}}, "a.db", jobs=1)
    finally:
        pdd.unregister(name)
    assert [run.status for run in found.runs()] == ["failed", "converged"]


@pytest.mark.parametrize("problem", sorted(set(pdd.available("problem")) - {"precoding"}))
def test_every_installed_problem_can_be_named(problem):
    study = {"problem": problem, "drops": 1, "solver": {"iterations": 2}}
    (summary,) = sweep(study, "run.db", jobs=1).summary("objective")
    assert np.isfinite(summary.mean)


def test_versions_are_kept_and_a_change_is_pointed_out(dice):
    assert sweep(dice(), "run.db", jobs=1).versions[0]["numpy"] == np.__version__
    execute("""UPDATE sessions SET versions = '{"numpy": "1.0"}'""")
    with pytest.warns(UserWarning, match="other versions: numpy 1.0"):
        assert len(sweep(dice(drops=4), "run.db", jobs=1).versions) == 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: execute("PRAGMA user_version = 2"), "format 2.*upgrade"),
        (lambda: execute("PRAGMA application_id = 0"), "not the result of a pdd sweep"),
        (lambda: execute("DELETE FROM study"), "damaged"),
        (
            lambda: execute("UPDATE runs SET metrics = '{'; UPDATE points SET settings = ''"),
            "damaged",
        ),
        (lambda: Path("run.db").write_text("my thesis " * 50), "not the result of a pdd sweep"),
        (lambda: Path("run.db").write_bytes(Path("run.db").read_bytes()[:5000]), "malformed"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(dice, spoil, message):
    sweep(dice(), "run.db", jobs=1)
    spoil()
    before = Path("run.db").read_bytes()
    for use in (lambda: report("run.db"), lambda: sweep(dice(drops=9), "run.db", jobs=1)):
        with pytest.raises(pdd.InputError, match=message):
            use()
    assert Path("run.db").read_bytes() == before


@pytest.mark.parametrize(
    ("out", "workers", "message"),
    [
        ("missing/run.db", {}, "cannot write"),
        (".", {}, "folder"),
        ("run.db", {"jobs": 0}, "jobs=0"),
        ("run.db", {"jobs": 2, "scheduler": "x"}, "one or the other"),
    ],
)
def test_bad_arguments(dice, out, workers, message):
    with pytest.raises(pdd.InputError, match=message):
        sweep(dice(), out, **workers)
    assert not any(Path().iterdir())


def test_a_plugin_that_cannot_reach_the_workers_is_no_failed_run(dice):
    name = pdd.register(problems={"locked": threading.Lock()})
    try:
        with pytest.raises(pdd.InputError, match="jobs=1"):
            sweep(dice(), "run.db", jobs=2)
    finally:
        pdd.unregister(name)
    assert report("run.db").finished == 0


def test_format_1_still_opens_and_carries_on(dice, toy, findings):
    """format_1.sql is the dump of a format-1 file. Never regenerate it."""
    execute(Path(toy.script).with_name("format_1.sql").read_text())
    old = report("run.db")
    assert (old.planned, old.finished, old.failed, old.swept) == (12, 12, 2, ["system.level"])
    assert old.summary()[0].mean == pytest.approx(10.447086663)
    assert old.table("seconds", against="best").splitlines()[1].split()[2] == "0.0065786"
    study = dice(["best", "flaky", "picky"], level=[0, 1])
    with pytest.warns(UserWarning, match="other versions"):
        longer = sweep(study, "run.db", jobs=1)
    assert findings(longer) == findings(sweep(study, "new.db", jobs=1))
