from pathlib import Path

import numpy as np
import pytest

import pdd
from pdd.studies import sweep
from pdd.studies.study import load_study

TEXT = '# Größe\nproblem = "dice"\ndrops = 2\nmethods = "best"\n[system]\nlevel = [1, 2]\n'


def settings_of(study):
    return [(point.method, *point.settings.values()) for point in load_study(study).points]


def test_every_list_is_swept(dice):
    study = dice(["best", "half"], level=np.arange(2), label=("a",))
    expected = [(method, level, "a") for level in (0, 1) for method in ("best", "half")]
    assert settings_of(study) == expected


@pytest.mark.parametrize(
    ("system", "values"),
    [
        ({"label": [1, 2]}, [1, 2]),
        ({"label": [[1, 2]]}, [[1, 2]]),
        ({"vector": [1, 1]}, [[1, 1]]),
        ({"vector": [[1, 1]]}, [[1, 1]]),
        ({"vector": [[1, 1], [2, 1]]}, [[1, 1], [2, 1]]),
    ],
)
def test_a_list_as_one_value(dice, system, values):
    assert settings_of(dice(**system)) == [("best", value) for value in values]


def test_cases_pair_settings_override_the_rest_and_share_their_overlap(dice):
    cases = [
        {"system": {"label": "a"}},
        {"system": {"label": "b", "level": 5}, "methods": "half"},
        {"system": {"label": "a", "level": 1.0}},
    ]
    found = settings_of(dice(level=[1, 2]) | {"cases": cases})
    assert found == [("best", 1, "a"), ("best", 2, "a"), ("half", 5, "b")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drop": 3}, "did you mean 'drops'"),
        ({"method": "best"}, "did you mean 'methods'"),
        ({"system": {"levle": 1}}, "did you mean 'system.level'"),
        ({"sytem": {"level": 1}}, "did you mean 'system.level'"),
        ({"level": 1}, "did you mean 'system.level'"),
        ({"system": {"drops": 1}}, "did you mean 'drops'.*top of the file"),
        ({"methods": ["bets"]}, "did you mean 'best'"),
        ({"methods": [["best"]]}, "unknown method"),
        ({"problem": "dise"}, "did you mean 'dice'"),
        ({"problem": ["dice"]}, "unknown problem"),
        ({"methods": []}, "methods is an empty list"),
        ({"system": {"vector": []}}, "vector is an empty list"),
        ({"system": {"level": [1, 1.0]}}, "level lists 1 twice"),
        ({"system": {"level": np.nan}}, "level is NaN"),
        ({"system": {"level": print}}, "pdd.register"),
        ({"system": {"level": range(400), "label": range(400)}}, "160,000 combinations"),
        ({"drops": 0}, "drops=0"),
        ({"drops": [1, 2]}, r"drops=\[1, 2\]"),
        ({"drops": None}, "how many drops"),
        ({"seed": -1}, "seed=-1"),
        ({"history": 1}, "true or false"),
        ({"cases": {"system": {}}}, r"\[\[cases\]\]"),
        ({"cases": [{"drops": 3}]}, "unknown key 'drops'"),
    ],
)
def test_a_bad_study_is_refused_before_any_file_is_made(dice, change, message):
    with pytest.raises(pdd.InputError, match=message):
        sweep(dice() | change, "run.db", jobs=1)
    assert not any(Path().iterdir())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(encoding):
    Path("plain.toml").write_text(TEXT, "utf-8")
    Path("windows.toml").write_text(TEXT, encoding, newline="\r\n")
    assert load_study("windows.toml").definition == load_study("plain.toml").definition


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"SQLite format 3\0", "TOML text"),
        (b"drops = \n", "line 1"),
        (b'file = "C:\\data\\h.mat"\n', "single quotes"),
        ("drops = \N{MINUS SIGN}1\n".encode(), "minus signs"),
        ('problem = "größe"'.encode("cp1252"), "save it as UTF-8"),
        (b"drops = " + b"[" * 5000, "deeply nested"),
        (b"drops = 2024-01-01", "only numbers, text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_gets_one_message(shell, content, message):
    Path("s.toml").write_bytes(content)
    result = shell("sweep s.toml --out run.db")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
