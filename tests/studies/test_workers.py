"""Real processes: local workers, Ctrl-C, kill -9, and a Dask cluster on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pytest

import pdd
from pdd.studies import report, sweep, workers

psutil = pytest.importorskip("psutil")
pytestmark = pytest.mark.skipif(os.name == "nt", reason="uses POSIX signals")


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def started():
    """(drop, process) of each run that began."""
    return [tuple(map(int, path.name.split("-")[1:])) for path in Path("log").glob("best-*")]


def waiting():
    return {process for drop, process in started() if drop >= 3}


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def launch():
    processes = []

    def start(*arguments):
        command = [sys.executable, *arguments]
        with Path(f"process-{len(processes)}.txt").open("w") as log:
            processes.append(subprocess.Popen(command, stdout=log, stderr=log, process_group=0))
        return processes[-1]

    yield start
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def cluster(launch, tmp_path, monkeypatch):
    """Starts a scheduler and workers on loopback, each after running the code `before`."""
    pytest.importorskip("distributed")
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(count, before=""):
        def dask(role, *arguments):
            script = f"{before}\nfrom distributed.cli.dask_{role} import main; main()"
            return launch("-c", script, *arguments, *local)

        scheduler = dask("scheduler", "--port", "0", "--scheduler-file", "s.json")
        until(lambda: Path("s.json").exists() and Path("s.json").read_text().endswith("}"))
        address = json.loads(Path("s.json").read_text())["address"]
        members = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(count)]
        logs = [Path(f"process-{n + 1}.txt") for n in range(count)]
        until(lambda: all("Registered to" in log.read_text() for log in logs))
        return scheduler, address, members

    return start


@pytest.fixture
def gated(tmp_path):
    """A study whose runs wait, from drop 3 on, for the file log/go."""
    Path("log").mkdir()
    text = f'problem = "dice"\ndrops = 12\nmethods = "best"\nsystem.log = "{tmp_path}/log"'
    Path("s.toml").write_text(text)


def test_results_do_not_depend_on_the_workers(findings):
    study = {"problem": "positive", "drops": 5, "solver": {"order": ["shuffled", "cyclic"]}}
    assert findings(sweep(study, "two.db", jobs=2)) == findings(sweep(study, "one.db", jobs=1))


def test_a_run_that_kills_its_worker_is_the_only_failure(dice):
    found = sweep(dice(["crashing", "best"], drops=4), "run.db", jobs=2)
    failed = [(run.method, run.drop, "died" in run.note) for run in found.runs() if not run.metrics]
    assert (found.finished, failed) == (8, [("crashing", 1, True)])


@pytest.mark.parametrize("how", ["kill -9", "Ctrl-C"])
def test_an_interrupted_study_carries_on(how, gated, launch, toy, shell, findings):
    command = launch(toy.script, "sweep", "s.toml", "--out", "run.db", "--jobs", "2")
    until(lambda: len(waiting()) == 2 and report("run.db").finished == 3)
    assert "another pdd sweep" in shell("sweep s.toml --out run.db").stderr
    children, kept = psutil.Process(command.pid).children(), list(report("run.db").runs())
    if how == "kill -9":
        command.kill()
        command.wait()
    else:
        os.killpg(command.pid, signal.SIGINT)
        assert command.wait(120) == 130
        assert Path("process-0.txt").read_text().startswith("Interrupted. Finished runs are kept")
    until(lambda: all(map(gone, children)))
    assert "Unfinished: 3 of 12" in shell("report run.db").stdout

    Path("log/go").touch()
    assert "carrying on from 3 of 12" in shell("sweep s.toml --out run.db --jobs 1").stderr
    assert list(report("run.db").runs())[:3] == kept
    begun = Counter(drop for drop, _ in started())
    assert begun == dict.fromkeys(range(12), 1) | {3: 2, 4: 2}
    assert findings(report("run.db")) == findings(sweep("s.toml", "whole.db", jobs=1))


def test_ctrl_c_is_quiet_while_runs_still_queue(gated, launch, toy):
    Path("few.toml").write_text(Path("s.toml").read_text().replace("drops = 12", "drops = 3"))
    sweep("few.toml", "run.db", jobs=1)
    command = launch(toy.script, "sweep", "s.toml", "--out", "run.db", "--jobs", "2")
    until(lambda: len(waiting()) == 2)
    os.killpg(command.pid, signal.SIGINT)
    assert command.wait(120) == 130
    assert "Traceback" not in Path("process-0.txt").read_text()


def test_a_write_cut_off_by_kill_is_rolled_back(dice, launch):
    kept = list(sweep(dice(drops=40), "run.db", jobs=1).runs())
    script = """if True:
        import os, sqlite3
        db = sqlite3.connect("run.db")
        db.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE runs SET note = hex(zeroblob(9999))")
        os.kill(os.getpid(), 9)"""
    launch("-c", script).wait(120)
    assert Path("run.db-journal").exists()
    assert list(report("run.db").runs()) == kept


def test_a_cluster_survives_a_worker_and_a_study_survives_the_cluster(
    gated, launch, cluster, toy, findings, monkeypatch
):
    scheduler, address, (first, second) = cluster(2)
    line = [toy.script, "sweep", "s.toml", "--out", "run.db", "--scheduler", address]
    command = launch(*line)
    until(lambda: waiting() == {first.pid, second.pid})
    first.kill()
    Path("log/go").touch()
    assert command.wait(120) == 0
    assert findings(report("run.db")) == findings(sweep("s.toml", "whole.db", jobs=1))

    # The workers began before this module was written, and do not have it on their path.
    Path("paper").mkdir()
    Path("paper/mine.py").write_text("import os\ndef where(seed): return os.getpid()")
    Path("paper/s.toml").write_text('drops = 2\nmethods = "mine:where"')
    monkeypatch.setattr(sys, "path", list(sys.path))
    functions = sweep("paper/s.toml", "functions.db", scheduler=address)
    del sys.modules["mine"]
    assert functions.summary()[0].mean == second.pid

    Path("log/go").unlink()
    Path("s.toml").write_text(Path("s.toml").read_text().replace("drops = 12", "drops = 14"))
    command = launch(*line)
    until(lambda: max(started())[0] >= 12)
    scheduler.kill()
    assert command.wait(120) == 2
    assert "lost the Dask scheduler" in Path("process-4.txt").read_text()
    assert (report("run.db").finished, report("run.db").failed) == (12, 0)


def test_a_cluster_without_pdd_says_so_and_lives_on(cluster, gated, launch, toy):
    _, address, (worker,) = cluster(1, before="import sys; sys.modules['pdd'] = None")
    command = launch(toy.script, "sweep", "s.toml", "--out", "run.db", "--scheduler", address)
    assert command.wait(120) == 2
    assert re.search("No module named 'pdd.*same packages", Path("process-2.txt").read_text())
    assert (worker.poll(), report("run.db").finished) == (None, 0)


def test_workers_end_with_a_killed_sweep_whose_id_stays_their_parents(
    gated, launch, toy, tmp_path, monkeypatch
):
    """As on Windows."""
    Path("sitecustomize.py").write_text("import os\nos.getppid = lambda id=os.getppid(): id")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    command = launch(toy.script, "sweep", "s.toml", "--out", "run.db", "--jobs", "2")
    until(lambda: len(waiting()) == 2)
    busy = [psutil.Process(process) for process in waiting()]
    command.kill()
    until(lambda: all(map(gone, busy)))
    assert max(started())[0] == 4


def test_a_scheduler_that_does_not_answer(dice, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(pdd.InputError, match="cannot reach a Dask scheduler"):
            sweep(dice(), "run.db", scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
    assert not Path("run.db").exists()
