"""Methods as plain functions: what they may give, where they run, and when a study may resume."""

import os
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pdd
from pdd.studies import Outcome, fingerprint, report, sweep

SCRIPT = '''
import functools
from dataclasses import dataclass

import attrs
import numpy as np

SIZE, GAINS, NAMES, UNUSED, calls = 4, np.ones(3), {"a", "b", "c", "d"}, 0, []


@attrs.frozen
class Link:
    loss: float = 0.5

    @property
    def gain(self):
        return 1 - self.loss


@dataclass
class Noise:
    level: float = 0.25


@functools.cache
def draw(seed):
    return np.random.default_rng(seed).random(SIZE)


def scaled(factor):
    return lambda value: factor * value


double = scaled(2)


def proposed(seed, power=1.0):
    """Its rate."""
    calls.append(seed)
    known = "a" in NAMES and "x" in {"x", "y", "z"}
    return double(sum(one * power for one in draw(seed))) * Link().gain * GAINS[0] + Noise().level
'''


def rate(seed, power):
    return power * np.random.default_rng(seed).random()


def defined(text):
    """As a notebook's cell defines it."""
    exec(text, space := {"__name__": "__main__"})
    return space["proposed"]


def run(methods, drops=2, **system):
    return sweep({"drops": drops, "methods": methods, "system": system}, "run.db", jobs=1)


@pytest.fixture
def modules(monkeypatch):
    """Undoes what importing from a study's folder leaves behind."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("mine", "helpers"):
            sys.modules.pop(name, None)

    yield forget
    forget()


def test_numbers_dicts_results_and_outcomes(toy):
    def solved(seed, shift):
        return pdd.solve(toy.nearest_positive(seed, shift=shift), stop=pdd.Stop(iterations=1))

    methods = {
        "solved": solved,
        "number": lambda seed: np.float32(0.5),
        "dict": lambda seed, **rest: {"objective": rest["power"], "met": True, "rate": [1, 2.5]},
        "outcome": lambda power, seed: Outcome({"objective": rate(seed, power)}, "stalled"),
    }
    found = run(methods, drops=1, power=3, shift=-1)
    first, *rest = found.runs()
    expected = solved(first.seed, -1)
    assert found.metrics[:4] == ["objective", "total", "violation", "iterations"]
    assert (first.metrics["objective"], first.status) == (expected.objective, "iteration_limit")
    assert [(one.metrics, one.status) for one in rest] == [
        ({"objective": 0.5}, "converged"),
        ({"objective": 3, "met": 1, "rate_0": 1, "rate_1": 2.5}, "converged"),
        ({"objective": rate(first.seed, 3)}, "stalled"),
    ]


def test_an_answer_that_is_no_number_fails_its_run_and_says_why():
    answers = {"none": None, "array": np.ones(2), "complex": 1j, "text": {"a": "1"}, "empty": {}}
    found = run({name: lambda seed, one=one: one for name, one in answers.items()}, drops=1)
    notes = {one.method: one.note for one in found.runs() if one.status == "failed"}
    assert notes.keys() == answers.keys()
    assert "it gave None, and must give a number, a dict of numbers" in notes["none"]
    assert "it gave an array of shape (2,), and" in notes["array"]
    assert "objective is 1j: it must be a real number" in notes["complex"]


def test_a_mistake_in_a_method_is_reported_with_its_own_line():
    def inverse(matrix):
        return np.linalg.inv(matrix)

    found = run({"mine": lambda seed: inverse(np.zeros((2, 2)))}, drops=2)
    place = f"(test_functions.py, line {inverse.__code__.co_firstlineno + 1})"
    assert f"mine: 2 failed: LinAlgError: Singular matrix {place}" in found.table()


def test_a_method_that_names_its_metric_otherwise_is_not_left_out_in_silence():
    found = run({"number": lambda seed: 1.0, "named": lambda seed: {"rate": [1, 2]}}, drops=2)
    assert "named has no metric 'objective': it gives rate_0, rate_1" in found.table()
    assert "named has no" not in found.table("rate") + found.table("seconds")
    with pytest.warns(UserWarning, match="left out of the plot: number has no metric 'rate'"):
        found.plot(metric="rate")
    with (
        pytest.warns(UserWarning, match="left out"),
        pytest.raises(pdd.InputError, match="give against="),
    ):
        found.plot(show="share")


def test_a_list_is_named_after_its_functions_and_cases_can_have_their_own():
    cases = [{"system": {"power": 1}}, {"system": {"power": 2}, "methods": {"one": lambda seed: 1}}]
    found = sweep({"drops": 1, "methods": [rate], "cases": cases}, "run.db", jobs=1)
    assert [(one.method, *one.settings.values()) for one in found.runs()] == [
        ("rate", 1),
        ("one", 2),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": {}}, "'a': missing a required argument: 'power'"),
        ({"system": {"powr": 1}}, "did you mean 'system.power'"),
        ({"methods": {"a": lambda power: 0}}, "must take an argument `seed`"),
        ({"methods": {"a": lambda seed, **k: 0}, "system": {"seed": 1}}, "cannot have a seed"),
        ({"methods": {"a": 3.0}}, "'a' is 3.0: it must be a function"),
        ({"methods": [rate, "digital"]}, "call it from a function"),
        ({"methods": [lambda seed: 0]}, "has no name"),
        ({"cases": [{"methods": {"a": lambda seed: 0}}]}, "two functions are called 'a'"),
        ({"problem": "dice"}, "leave out `problem`"),
        ({"methods": "mine.py:proposed"}, 'write "mine:proposed"'),
        ({"methods": "absent:proposed"}, "No module named 'absent'"),
        ({"methods": "json:proposed"}, "has no attribute 'proposed'"),
    ],
)
def test_bad_functions_are_refused_before_any_file_is_made(change, message):
    study = {"drops": 1, "methods": {"a": rate}, "system": {"power": 1}}
    with pytest.raises(pdd.InputError, match=message):
        sweep(study | change, "run.db", jobs=1)
    assert not any(Path().iterdir())


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("+ Noise()", "- Noise()", "proposed"),
        ("one * power", "one / power", "proposed"),
        ("power=1.0", "power=2.0", "its definition"),
        ("= 4,", "= 5,", "SIZE"),
        ("np.ones(3)", "np.full(3, 1 + 1e-12)", "GAINS"),
        (".random(", ".normal(", "draw"),
        ("scaled(2)", "scaled(3)", "factor"),
        ("1 - self.loss", "2 - self.loss", "Link.gain, gain"),
        ("float = 0.5", "float = 0.6", "Link.__init__"),
        ("0.25", "0.26", "Noise.__init__, Noise.level"),
    ],
)
def test_changed_code_is_refused_by_name_and_nothing_is_lost(old, new, named):
    run({"mine": defined(SCRIPT)})
    before = Path("run.db").read_bytes()
    with pytest.raises(pdd.InputError, match=f"'mine' from before a change .* in: {named}. Undo"):
        run({"mine": defined(SCRIPT.replace(old, new))}, drops=3)
    assert Path("run.db").read_bytes() == before


def test_comments_other_code_and_what_runs_change_are_no_change():
    function = defined(SCRIPT)
    run({"mine": function}, drops=1)
    run({"mine": function}, drops=2)
    assert len(function.__globals__["calls"]) == 2
    edited = SCRIPT.replace("Its rate.", "The rate.").replace(
        "    known", "\n    # Why.\n    known"
    )
    assert run({"mine": defined("\n\n" + edited.replace("0, []", "1, []"))}, drops=3).finished == 3


def test_a_change_at_the_end_of_a_long_chain_of_calls_is_found():
    chain = "".join(f"def f{n}(): return f{n + 1}()\n" for n in range(400))
    text = f"{chain}def f400(): return 1\ndef proposed(seed): return f0()"
    run([defined(text)])
    with pytest.raises(pdd.InputError, match="in: f400"):
        run([defined(text.replace("return 1", "return 2"))])


def test_another_python_is_named_as_the_cause(monkeypatch):
    run({"mine": rate}, power=1)
    monkeypatch.setattr(fingerprint, "sys", SimpleNamespace(**vars(sys) | {"version_info": (4, 0)}))
    with pytest.raises(pdd.InputError, match="in: the version of Python"):
        run({"mine": rate}, power=1)


def test_the_arguments_of_a_partial_function_are_code():
    run({"mine": partial(rate, power=1)})
    assert run({"mine": partial(rate, power=1)}, drops=3).finished == 3
    with pytest.raises(pdd.InputError, match="in: power"):
        run({"mine": partial(rate, power=2)}, drops=3)


def test_a_function_that_never_gave_a_result_may_be_mended():
    kept = next(run({"good": rate, "mine": lambda seed: 1 / 0}, power=1).runs())
    mended = run({"good": rate, "mine": lambda seed: 1 / 2}, power=1)
    assert (mended.failed, mended.summary()[1].mean, next(mended.runs())) == (0, 0.5, kept)
    with pytest.raises(pdd.InputError, match="before a change"):
        run({"good": rate, "mine": lambda seed: 1 / 4}, power=1)


@pytest.mark.parametrize(
    "source",
    [
        "import helpers\ndef proposed(seed): return helpers.gain()",
        "from helpers import gain\ndef proposed(seed): return gain()",
        "def proposed(seed):\n    from helpers import gain\n    return gain()",
    ],
)
def test_a_study_file_names_functions_beside_it_and_their_helpers_count(source, shell, modules):
    Path("paper").mkdir()
    Path("paper/mine.py").write_text(source)
    Path("paper/helpers.py").write_text("def gain(): return 7")
    Path("paper/s.toml").write_text('drops = 2\n[methods]\n"my method" = "mine:proposed"')
    line = "sweep paper/s.toml --out run.db --jobs 1"
    assert "my method     7.0000" in shell(line).stdout
    modules()
    assert shell(line).exit_code == 0
    modules()
    Path("paper/helpers.py").write_text("def gain(): return 8")
    refused = shell(line)
    assert (refused.exit_code, "its code, in: gain." in refused.stderr) == (2, True)


def test_a_file_with_the_name_of_an_imported_module_is_not_mistaken_for_it(modules):
    Path("random.py").write_text("def uniform(seed): return 1")
    with pytest.raises(pdd.InputError, match="has its name"):
        run("random:uniform")


def test_a_script_runs_on_workers_and_another_process_carries_it_on(findings):
    study = "{'drops': 3, 'methods': [proposed]}"
    Path("s.py").write_text(
        f"{SCRIPT}\nimport pdd.studies\npdd.studies.sweep({study}, 'run.db', jobs=2)"
    )
    # Sets have another order in each process.
    subprocess.run([sys.executable, "s.py"], check=True, env=os.environ | {"PYTHONHASHSEED": "7"})
    assert (report("run.db").finished, report("run.db").failed) == (3, 0)
    study = {"drops": 4, "methods": [defined(SCRIPT)]}
    assert findings(sweep(study, "run.db", jobs=1)) == findings(sweep(study, "one.db", jobs=1))


def test_a_function_that_cannot_reach_the_workers_is_no_failed_run():
    lock = threading.Lock()
    with pytest.raises(pdd.InputError, match="functions that can be pickled; with jobs=1"):
        sweep({"drops": 1, "methods": {"a": lambda seed: lock.locked()}}, "run.db", jobs=2)
    assert report("run.db").finished == 0
