"""No change in numba's private names stops a run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from pdd_blocks.kernels import compile as compiling
from pdd_blocks.kernels import public, trial
from pdd_blocks.kernels.cache import KernelCache

ROOT = Path(__file__).parents[2]
# Numba as a later release might be: one of its files is edited while it is imported.
EDITED = """
import importlib.machinery, sys

class Edited(importlib.machinery.SourceFileLoader):
    def get_code(self, name):
        return compile(self.get_source(name).replace(*sys.argv[1:3]), self.path, "exec")

class Finder:
    def find_spec(self, name, path, target=None):
        if name == "numba.core.codegen":
            spec = importlib.machinery.PathFinder.find_spec(name, path)
            spec.loader = Edited(name, spec.origin)
            return spec

sys.meta_path.insert(0, Finder())
"""
USE = """
import numpy as np
from pdd_blocks import least_squares
from pdd_blocks.kernels.compile import _COMPILER

a, b = np.random.default_rng(1).normal(size=(2, 4, 6)).view(complex)
print(_COMPILER.__name__.rpartition(".")[2])
print(np.allclose(least_squares(a, b), np.linalg.pinv(a) @ b))
"""
NEWER = "import numba; numba.__version__ = '9.0.0'"


def run(script, tmp_path, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture(scope="module")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("kernels")


@pytest.mark.parametrize("name", ["_data_layout", "_shared_module"])
def test_a_renamed_private_name_leads_to_the_public_way(name, shared_cache):
    assert run(EDITED + USE, shared_cache, name, f"{name}_2") == ["public", "True"]


def test_a_newer_numba_is_tried_once_and_a_failure_leads_to_the_public_way(shared_cache):
    assert run(NEWER + USE, shared_cache) == ["internals", "True"]
    (record,) = shared_cache.rglob("*.trial")
    record.write_text("failed")
    assert run(NEWER + USE, shared_cache) == ["public", "True"]


@pytest.mark.parametrize("script", ["import os; os._exit(134)", "1 / 0"])
def test_a_crash_fails_the_trial(script, monkeypatch, tmp_path):
    monkeypatch.setattr(trial, "_SCRIPT", script)
    assert not trial.passes(str(tmp_path), b"")
    assert [record.read_text() for record in tmp_path.iterdir()] == ["failed"]


def test_one_file_has_the_private_names():
    sources = [path for top in ("pdd", "blocks", "problems") for path in (ROOT / top).rglob("*.py")]
    private = [path.name for path in sources if re.search(r"numba\.core", path.read_text("utf-8"))]
    assert private == ["internals.py"]


@pytest.fixture
def public_way(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "_COMPILER", public)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(KernelCache, "warned", False)


def shifted_sum(shift):
    @compiling.kernel
    def shifted(x):
        return x + shift

    @compiling.lenient_kernel
    def total(x: compiling.ComplexArray) -> complex:
        return shifted(x[0] + x[1])

    return total


@pytest.mark.usefixtures("public_way")
def test_the_public_way_converts_arguments_and_runs_no_old_code(tmp_path, caplog):
    assert [shifted_sum(shift)([1, 2]) for shift in (10, 20)] == [13, 23]
    entries = list(tmp_path.rglob("*.nbi"))
    assert len(entries) == 2
    for entry in entries:
        entry.write_bytes(b"")
    assert shifted_sum(10)(np.arange(2)) == 11
    assert "NUMBA_CACHE_DIR" in caplog.text
