"""Fills in the templates and writes them as a package."""

import re
import shutil
from importlib import metadata, resources, util
from pathlib import Path
from string import Template

from pdd.errors import InputError
from pdd.plugins.registry import available

_NAME = re.compile(r"(?=.{1,40}\Z)[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*")
_TEMPLATES = {
    "pyproject.toml": "pyproject",
    "README.md": "readme",
    "src/$module/__init__.py": "init",
    "src/$module/plugin.py": "plugin",
    "src/$module/problem.py": "problem",
    "src/$module/py.typed": None,
    "tests/test_$module.py": "test",
}


def write_package(name: str, folder: Path) -> list[Path]:
    """Create `folder` with a plugin whose problem is called `name`, and return its files."""
    words = _names(name)
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        cause = "it exists already" if folder.exists() else error.strerror
        raise InputError(f"cannot create {folder}: {cause}") from error
    templates, files = resources.files(__package__) / "templates", []
    try:
        for target, template in _TEMPLATES.items():
            text = (templates / f"{template}.txt").read_text(encoding="utf-8") if template else ""
            files.append(folder / Template(target).substitute(words))
            files[-1].parent.mkdir(parents=True, exist_ok=True)
            files[-1].write_text(Template(text).substitute(words), encoding="utf-8")
    except OSError as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise InputError(f"cannot write {folder}: {error.strerror}") from error
    return files


def _names(name: str) -> dict[str, str]:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"name={name!r}: must start with a letter and have at most 40 ASCII letters and "
            "digits, with single - or _ between them"
        )
    module = "pdd_" + name.lower().replace("-", "_")
    distribution = module.replace("_", "-")
    if name in available("problem"):
        raise InputError(f"name={name!r} is taken: a problem of that name is installed")
    if util.find_spec(module):
        raise InputError(f"name={name!r} is taken: the module {module} exists")
    if any(True for _ in metadata.distributions(name=distribution)):
        raise InputError(f"name={name!r} is taken: the package {distribution} is installed")
    return {"name": name, "module": module, "distribution": distribution}
