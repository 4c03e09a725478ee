import ast
import graphlib
from pathlib import Path

import pdd.studies


def imported(path):
    """Every module that a file names, in functions and for type checking too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]


def test_the_files_of_studies_form_no_circle():
    files = Path(pdd.studies.__file__).parent.glob("[!_]*.py")
    graph = {f"pdd.studies.{path.stem}": set(imported(path)) for path in files}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("pdd.studies.plotting") < order.index("pdd.studies.results")
