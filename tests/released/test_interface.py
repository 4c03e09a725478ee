"""A program written against a release keeps working: each record here must still hold."""

import json
from pathlib import Path

import pytest

from released import interface

RECORDS = sorted(Path(__file__).parent.glob("*.json"))
# The keywords that a recorded `**` accepted, where the signature now lists them.
SPELT_OUT = {
    "pdd.register": "problems methods block_solvers stages goals handlers experiments commands"
}


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def record(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def breaks(old, new):
    """The calls that fit the `old` arguments, and fail or mean something else with the `new`."""
    (old_first, _, old_rest), (new_first, _, new_rest) = (
        f" {words} ".partition(" * ") for words in (old, new)
    )
    before = dict(word.partition("=")[::2] for word in f"{old_first} {old_rest}".split())
    after = dict(word.partition("=")[::2] for word in f"{new_first} {new_rest}".split())
    places = [word.partition("=")[0] for word in old_first.split()]
    moved = places != [word.partition("=")[0] for word in new_first.split()][: len(places)]
    return [
        *["positions"] * moved,
        *(name for name in before if name not in after),
        *(name for name, default in after.items() if not default and before.get(name) != ""),
        *(name for name, old in before.items() if old not in ("", "...", after.get(name, old))),
    ]


@pytest.mark.parametrize(
    ("new", "found"),
    [
        ("a b=1 d=2 * c=None e=3", []),
        ("a=0 b=1 c=None", []),
        ("b=1 a * c=None", ["positions"]),
        ("a * b=1 c=None", ["positions"]),
        ("a b=1", ["c"]),
        ("a b=2 * c=None", ["b"]),
        ("a b=1 * c=None d", ["d"]),
    ],
)
def test_the_comparison_sees_breaks(new, found):
    assert breaks("a b=1 * c=None", new) == found


def test_names_and_arguments(record):
    now = interface.names()
    assert record["names"].keys() - now.keys() == set()
    released = dict(record["names"])
    for name, keywords in SPELT_OUT.items():
        listed = " ".join(f"{keyword}=..." for keyword in keywords.split())
        released[name] = released[name].replace("**=...", listed)
    broken = {name: breaks(old, now[name]) for name, old in released.items() if old}
    assert {name: faults for name, faults in broken.items() if faults} == {}


def test_flags(record):
    now = interface.flags()
    for command, words in record["flags"].items():
        assert set(words.split()) <= set(now[command]), command
        places = [word for word in words.split() if not word.startswith("-")]
        assert [word for word in now[command] if not word.startswith("-")][: len(places)] == places


@pytest.mark.parametrize("part", ["json_keys", "registered"])
def test_json_keys_and_registered_names(record, part):
    now = getattr(interface, part)()
    for key, words in record[part].items():
        assert set(words.split()) - set(now[key].split()) == set(), key
