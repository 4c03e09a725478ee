import ast
from pathlib import Path

import pdd_precoding


def test_precoding_uses_only_the_public_names():
    modules = {
        node.module
        for path in Path(pdd_precoding.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pdd.files")
    }
    assert modules == {"pdd.files"}
