"""The cache never runs old code, and never stops a run."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from pdd_blocks.kernels.cache import KernelCache

ROOT = Path(__file__).parents[2]
IMPORTS = "from pdd_blocks.kernels.compile import kernel, routine\n"
PACKAGE = {
    "__init__": "",
    "outer": IMPORTS + "from toy import middle\n@kernel\ndef f(x):\n    return middle.g(x)\n",
    "middle": IMPORTS + "from toy.inner import h\n@routine\ndef g(x):\n    return h(x) + 1\n",
    "inner": IMPORTS + "from toy.values import K\n@routine\ndef h(x):\n    return K * x + 10\n",
    "values": "K = 100\n",
}


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def forget_toy():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def imported():
    """The kernel as a new process would have it."""
    forget_toy()
    return importlib.import_module("toy.outer").f


def run(kernel=None):
    """The kernel's answer, and whether it came from the cache."""
    kernel = kernel or imported()
    return kernel(1), bool(kernel.stats.cache_hits)


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Someone else's package, with a kernel, two callees and a constant in a file each."""
    (tmp_path / "toy").mkdir()
    for name, source in PACKAGE.items():
        (tmp_path / f"toy/{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(KernelCache, "warned", False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    numba.config.reload_config()
    yield tmp_path / "toy"
    forget_toy()


def entries(toy):
    return sorted((toy / "__pycache__").iterdir())


@pytest.mark.parametrize(
    ("file", "old", "new", "answer"),
    [
        ("outer", "@kernel", "\n\n@kernel", 111),
        ("middle", "+ 1", "+ 2", 112),
        ("inner", "+ 10", "+ 20", 121),
        ("values", "100", "200", 211),
    ],
)
def test_a_change_to_any_source_replaces_the_entry(toy, file, old, new, answer):
    assert [run(), run()] == [(111, False), (111, True)]
    edit(toy / f"{file}.py", old, new)
    assert [run(), run()] == [(answer, False), (answer, True)]
    assert len(entries(toy)) == 1


def test_a_process_from_before_an_upgrade_does_not_pass_its_code_on(toy):
    old = imported()
    edit(toy / "inner.py", "+ 10", "+ 20")
    assert [run(old), run()] == [(111, False), (121, False)]


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[:500], lambda b: b[:500] + bytes([b[500] ^ 1]) + b[501:]],
    ids=["empty", "cut", "one bit"],
)
def test_a_damaged_entry_is_made_again(toy, damage):
    run()
    (entry,) = entries(toy)
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(111, False), (111, True)]


def test_a_full_disk_stops_nothing_and_brings_no_old_code_back(toy, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    run()
    edit(toy / "inner.py", "+ 10", "+ 20")
    monkeypatch.setattr(Path, "write_bytes", full)
    assert [run(), run()] == [(121, False)] * 2
    assert (caplog.text.count("NUMBA_CACHE_DIR"), len(entries(toy))) == (1, 1)
    assert "No space left" in caplog.text


def test_with_nowhere_to_write_it_names_the_setting(toy, monkeypatch, caplog):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(caching.os, "makedirs", refuse)
    monkeypatch.setattr("pdd_blocks.kernels.internals._Compilations.told", False)
    with caplog.at_level("INFO", "pdd"):
        assert run() == (111, False)
    assert "Compiling" in caplog.text
    assert "NUMBA_CACHE_DIR" in caplog.text
    assert "Later runs" not in caplog.text


def test_stale_entries_go_and_others_stay(toy):
    stale = ["gone.f-0.pdd.nbc", ".pdd-0.nbc", "outer.f-3.py311.nbi", "outer.f-3.py311.1.nbc"]
    (toy / "__pycache__").mkdir()
    for name in [*stale, "foreign.f-3.py311.1.nbc", "recent.f-0.pdd.nbc"]:
        (toy / "__pycache__" / name).touch()
        if not name.startswith("recent"):
            os.utime(toy / "__pycache__" / name, (0, 0))
    run()
    assert [entry.name.partition(".")[0] for entry in entries(toy)] == [
        "foreign",
        "outer",
        "recent",
    ]


def test_pip_upgrades_from_one_wheel_to_the_next(tmp_path):
    """Only the callee's file changes, and it is in another package than the kernel."""
    source, home = tmp_path / "source", tmp_path / "environment"
    for folder in ("pdd", "blocks", "problems", "plugins"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, source)
    callee = source / "blocks/pdd_blocks/probe.py"
    callee.write_text(IMPORTS + "@routine\ndef g():\n    return 1\n")
    (source / "problems/pdd_ris/probe.py").write_text(
        IMPORTS + "from pdd_blocks.probe import g\n@kernel\ndef f():\n    return g()\n"
    )
    plain = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}

    def call(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, env=plain, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    call(sys.executable, "-m", "venv", "--without-pip", home)
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

    def install():
        build = "import hatchling.build as b; print(b.build_wheel('..'))"
        wheel = call(sys.executable, "-P", "-c", build, cwd=source)
        offline = ["--no-index", "--no-deps", "--no-compile"]
        call(sys.executable, "-m", "pip", "--python", python, "install", "-U", *offline, wheel)

    def answer():
        # The libraries come from this environment, behind what the wheel installed.
        script = f"import sys; sys.path.append({str(Path(numba.__file__).parents[1])!r})\n"
        script += "from pdd_ris.probe import f; print(f(), len(f.stats.cache_hits))"
        return call(python, "-c", script)

    install()
    assert answer() == "1 0"
    (before,) = home.rglob("probe.f-*")
    edit(callee, "return 1", "return 2")
    edit(source / "pyproject.toml", '\nversion = "', '\nversion = "1!')
    install()
    assert before.exists()
    assert [answer(), answer()] == ["2 0", "2 1"]
