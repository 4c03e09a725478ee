import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

import pdd
from pdd.cli.shell import main
from pdd.studies.store import Store


@pytest.fixture(autouse=True)
def toy(tmp_path, monkeypatch):
    """Run, not imported, so that it reaches workers only as a notebook's code would."""
    monkeypatch.chdir(tmp_path)
    module = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("toy.py"))))
    module.script = str(Path(__file__).with_name("toy.py"))
    name = module.register()
    yield module
    pdd.unregister(name)


@pytest.fixture(autouse=True)
def no_wait_for_the_disk(monkeypatch):
    """That wait guards only against a power cut, and would be most of these tests' time."""
    quick_commits = Store.quick_commits

    def quicker(store):
        store._db.execute("PRAGMA synchronous = OFF")
        return quick_commits(store)

    monkeypatch.setattr(Store, "quick_commits", quicker)


@pytest.fixture
def dice():
    return lambda methods="best", drops=3, **system: {
        "problem": "dice",
        "methods": methods,
        "drops": drops,
        "system": system,
    }


@pytest.fixture
def shell():
    return lambda line: CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def findings():
    """All of a report but its times."""

    def timeless(metrics):
        return {name: one for name, one in metrics.items() if not name.startswith("seconds_in_")}

    return lambda report: [
        (run.method, run.settings, run.drop, run.seed, run.status, timeless(run.metrics))
        for run in report.runs()
    ]
