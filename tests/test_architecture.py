import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PROBLEMS = sorted(path.name for path in ROOT.glob("problems/pdd_*"))
MAY_IMPORT = {
    "pdd": {"pdd"},
    "blocks/pdd_blocks": {"pdd", "pdd_blocks"},
    **{f"problems/{name}": {"pdd", "pdd_blocks", name} for name in PROBLEMS},
    "plugins/pdd_builtins": {"pdd", "pdd_blocks", *PROBLEMS},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield (node.module or "").partition(".")[0]


@pytest.mark.parametrize(("folder", "allowed"), MAY_IMPORT.items())
def test_imports_point_one_way(folder, allowed):
    used = {name for path in (ROOT / folder).rglob("*.py") for name in imported_packages(path)}
    assert "pdd" in used
    assert {name for name in used if name.startswith("pdd")} <= allowed


@pytest.mark.parametrize("word", ["antenna", "precod", "subcarrier"])
def test_the_engine_knows_no_radio(word):
    sources = (ROOT / "pdd").rglob("*.py")
    assert [path for path in sources if word in path.read_text(encoding="utf-8").lower()] == []


@pytest.mark.parametrize("arguments", [["--help"], ["list"]])
def test_help_loads_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "pdd", *arguments]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "precode" in run.stdout
    assert not loaded & {"numba", "matplotlib", "scipy", "autograd", "h5py"}
