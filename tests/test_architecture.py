import ast
import graphlib
import importlib
import re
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


SOURCES = {
    ".".join(path.relative_to(ROOT / root).with_suffix("").parts).removesuffix(".__init__"): path
    for root, pattern in ((".", "pdd"), ("blocks", "*"), ("problems", "*"), ("plugins", "pdd_*"))
    for path in (ROOT / root).glob(f"{pattern}/**/*.py")
}


def imported_names(path):
    """(module, name) of every import, even one inside a function or for type checks alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)


def test_no_imports_go_in_a_circle():
    graph = {
        importer: {
            f"{module}.{name}" if f"{module}.{name}" in SOURCES else module
            for module, name in imported_names(path)
        }
        for importer, path in SOURCES.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > len(SOURCES) > 100


PRECODING_FOLDERS = [
    *("channels", "networks", "goals", "plots", "model", "rates", "wmmse", "search", "methods"),
    *("files", "api", "studies", "commands"),
]


def test_each_folder_of_precoding_imports_only_earlier_ones():
    package = ROOT / "problems/pdd_precoding"
    assert {path.parent.name for path in package.glob("*/__init__.py")} == {*PRECODING_FOLDERS}
    for place, folder in enumerate(PRECODING_FOLDERS):
        used = {
            module.split(".")[1]
            for path in (package / folder).rglob("*.py")
            for module, _ in imported_names(path)
            if module.startswith("pdd_precoding")
        }
        assert used <= {*PRECODING_FOLDERS[: place + 1]}, folder


def test_the_search_knows_no_goal_by_name():
    for folder in ("search", "methods"):
        for path in (ROOT / "problems/pdd_precoding" / folder).rglob("*.py"):
            assert not re.search(r"isinstance\([\w.]*goal\b", path.read_text(encoding="utf-8")), (
                path
            )


@pytest.mark.parametrize("problem", PROBLEMS)
def test_built_in_problems_import_documented_names_only(problem):
    page = set(re.findall(r"[\w.]*\w", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    page |= {word.rpartition(".")[2] for word in page}
    used = {
        (module, name)
        for path in (ROOT / "problems" / problem).rglob("*.py")
        for module, name in imported_names(path)
        if module.partition(".")[0] in ("pdd", "pdd_blocks") and f"{module}.{name}" not in page
    }
    for module, name in used:
        public = getattr(importlib.import_module(module), "__all__", ())
        assert module in page, module
        assert name is None or (name in public and name in page), (module, name)
    assert used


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
