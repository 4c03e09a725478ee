"""Runs the examples of the README and the docs, each page in order in an empty folder.

A fence marked `python` or `sh` runs; one with `title="NAME"` is saved as that file instead.
A line `<!-- not run: reason -->` just above a fence leaves it out.
With REDRAW=1, the gallery's examples replace their pictures in docs/gallery.
"""

import importlib
import os
import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from pdd.plugins.registry import registry
from released.interface import PACKAGES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
GALLERY = sorted(set(ROOT.glob("docs/gallery/*.md")) - {ROOT / "docs/gallery/README.md"})
FENCE = re.compile(r'^(<!-- not run: .+ -->\n)?```(\w*)(?: title="(.+)")?\n((?s:.*?))^```$', re.M)


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@pytest.fixture
def namespace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    before = set(registry().in_process)
    plt.switch_backend("agg")
    yield vars(module)
    plt.close("all")
    for name in set(registry().in_process) - before:
        registry().remove(name)


def run_examples(page, namespace):
    for skipped, language, title, code in FENCE.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python" and not skipped:
            exec(compile(code, str(page), "exec"), namespace)
        elif language == "sh" and not skipped:
            run = subprocess.run(["bash", "-ec", code], capture_output=True, text=True, timeout=280)
            assert run.returncode == 0, f"{code}\n{run.stderr}"


@each_of([page for page in PAGES if page not in GALLERY])
def test_examples_run(page, namespace):
    run_examples(page, namespace)


@each_of(GALLERY)
def test_a_gallery_example_draws_the_pictures_that_it_shows(page, namespace):
    run_examples(page, namespace)
    shown = re.findall(r"!\[.+\]\((.+)\)", page.read_text(encoding="utf-8"))
    assert shown
    for picture in shown:
        assert plt.imread(picture).std() > 0
        if os.environ.get("REDRAW"):
            shutil.copyfile(picture, page.parent / picture)


@each_of(PAGES)
def test_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    targets += re.findall(r'<img src="([^"]+)', prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "package",
    PACKAGES,
)
def test_the_api_page_has_every_public_name(package):
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text(encoding="utf-8")))
    assert set(importlib.import_module(package).__all__) <= words
