"""Figures for journals, the plot of a result, and what a notebook shows."""

import base64
import io
import pickle
import re
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

import pdd
from pdd.engine.steps import Steps
from pdd.plots import new_figure, plot_history, save_figure
from pdd.tables import html_table


def font_types(path):
    return set(re.findall(rb"/Subtype /(Type0|Type3)\b", path.read_bytes()))


def cells(html):
    return [[cell.text for cell in row] for row in ElementTree.fromstring(html).iter("tr")]


def test_a_pdf_fits_a_column_and_has_no_type_3_fonts_however_it_is_saved(tmp_path):
    settings, figure = dict(mpl.rcParams), new_figure()
    axes = figure.subplots()
    axes.plot([1, 2], label=r"$\rho$")
    axes.set(title="Title", xlabel="x")
    axes.legend()
    figure.savefig(tmp_path / "own.pdf")
    assert font_types(tmp_path / "own.pdf") == {b"Type0"}
    assert b"/MediaBox [ 0 0 252 " in (tmp_path / "own.pdf").read_bytes()
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {7, 8}
    (plain := Figure()).text(0, 0, "text")
    save_figure(plain, tmp_path / "saved.pdf")
    assert font_types(tmp_path / "saved.pdf") == {b"Type0"}
    plain.savefig(tmp_path / "plain.pdf")
    assert font_types(tmp_path / "plain.pdf") == {b"Type3"}
    assert dict(mpl.rcParams) == settings
    assert pickle.loads(pickle.dumps(figure)).axes[0].get_title() == "Title"


def test_a_page_of_pdfpages_is_written_for_the_fonts_that_it_will_get():
    def pages(figure):
        figure.text(0, 0, "text", size=8)
        with PdfPages(file := io.BytesIO(), metadata={"CreationDate": None}) as document:
            document.savefig(figure)
        return file.getvalue()

    assert pages(new_figure(height=2)) == pages(Figure((3.5, 2)))


def test_a_result_is_a_curve_from_its_start_without_empty_panels():
    result = pdd.minimize(lambda x: (x - 1) ** 4, {"x": 3.0})
    (axes,) = result.plot(label="Error").axes
    x, y = axes.lines[0].get_data()
    assert (len(x) > 5, x[0], y[0], y[-1]) == (True, 0, pytest.approx(16, 0.01), result.objective)
    assert (axes.get_ylabel(), axes.get_yscale()) == ("Error", "log")


def test_constraints_add_two_panels_and_iterations_are_whole():
    steps = Steps(np.arange(3), np.zeros(3), np.array([1e-9, 3.0, 2.0]))
    history = pdd.History.of([(3, 1.0, 0, 4.0, 1, 0), (2, 1e-5, 0, 2.0, 1, 0)], steps)
    panels = plot_history(history).axes
    assert [axes.lines[0].get_ydata()[-1] for axes in panels] == [2, 1e-5, 2]
    assert [axes.get_yscale() for axes in panels] == ["linear", "log", "linear"]
    assert all(tick == round(tick) for axes in panels for tick in axes.get_xticks())
    assert len(plot_history(pdd.History.of([])).axes) == 1


def test_html_shows_text_as_typed():
    html = html_table([("a<b", 1 / 3)], header=["&", "x"], notes=["<i>"])
    assert cells(html) == [["&", "x"], ["a<b", "0.333333"]]
    assert ElementTree.fromstring(html).findtext("p") == "<i>"


NOTEBOOK = {
    "minimum": """
import sys, numpy as np, pdd
from pdd import studies

def proposed(seed, size):
    target = np.random.default_rng(seed).random(size)
    return pdd.minimize(lambda x: ((x - target) ** 2).sum() + 2, {"x": np.zeros(size)})

result = proposed(0, 100)
result""",
    "result": "pdd.solve(result.problem)",
    "history": "result.plot()",
    "report": """
methods = {"proposed": proposed, "three": lambda seed: 3}
study = {"drops": 2, "history": True, "system": {"size": 2}, "methods": methods}
report = studies.sweep(study, "run.db", jobs=2)
report""",
    "table": "report.table(against='three')",
    "long": """
study = {"drops": 1, "system": {"n": range(99)}, "methods": {"n": lambda seed, n: n}}
studies.sweep(study, "long.db", jobs=1)""",
    "curves": "report.plot(x='iteration')",
    "design": "from pdd_precoding import precode\n"
    "(design := precode([[[1, 1j]]], power=1.5, method='rbd'))",
    "beams": "design.plot()",
    "pyplot": "'matplotlib.pyplot' in sys.modules",
}


def test_a_real_kernel_shows_tables_and_plots(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    pytest.importorskip("ipykernel")
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    book = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, NOTEBOOK.values())])
    nbclient.execute(book, cwd=str(tmp_path), kernel_name="python3", timeout=120)
    shown = {name: cell.outputs[-1].data for name, cell in zip(NOTEBOOK, book.cells, strict=True)}
    for name in ("minimum", "result"):
        table = dict(cells(shown[name]["text/html"]))
        assert (table["status"], table["objective"]) == ("converged", "2")
        assert table["x"] == "float64 array of shape (100,)"
    rows = cells(shown["report"]["text/html"])
    assert [row[:2] for row in rows[1:]] == [["proposed", "2.0000"], ["three", "3.0000"]]
    assert cells(shown["table"]["text/html"])[1][3] == "-1"
    assert len(cells(shown["long"]["text/html"])) == 31
    assert "69 more rows" in shown["long"]["text/html"]
    assert dict(cells(shown["design"]["text/html"]))["sum rate (bit/s/Hz)"] == "2"
    for name in ("history", "curves", "beams"):
        assert base64.b64decode(shown[name]["image/png"]).startswith(b"\x89PNG")
    assert shown["pyplot"]["text/plain"] == "False"
