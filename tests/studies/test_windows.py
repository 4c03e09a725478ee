"""What Windows does differently, as far as any system can imitate it."""

import os
import sqlite3
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import numpy as np
import pytest

from pdd.cli.shell import main
from pdd.studies import report, sweep


def test_a_study_opens_on_a_share(dice, monkeypatch):
    monkeypatch.setattr(Path, "as_uri", lambda path: f"file://server{path.as_posix()}")
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(Path("run.db").resolve().as_uri(), uri=True)
    sweep(dice(), "run #1 100%.db", jobs=1)
    assert report("run #1 100%.db").finished == 3


def test_patterns_are_not_expanded_to_file_names(monkeypatch, capsys):
    np.savez("data.npz", H1=np.ones((2, 4)), H2=np.ones((2, 4)))
    Path("Holiday.txt").touch()
    line = "pdd precode data.npz --variable H* --axes user,rx,tx --method digital --effort quick"
    monkeypatch.setattr(sys, "argv", line.split())
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    main(standalone_mode=False)
    assert "2 users" in capsys.readouterr().out


@pytest.mark.parametrize(
    "line",
    ["inspect 信道.npy", "precode 信道.npy --axes user,tx --method digital", "report 信道.db"],
)
def test_names_that_the_code_page_lacks_are_escaped(line, dice):
    np.save("信道.npy", np.eye(2, 4) + 0j)
    sweep(dice(label=["信道", "b"]), "信道.db", jobs=1)
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    command = [sys.executable, "-m", "pdd", *line.split()]
    run = subprocess.run(command, env=environment, capture_output=True, check=True)
    assert rb"\u4fe1\u9053" in run.stdout
