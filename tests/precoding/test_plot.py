"""What a design shows of itself: its figure, its table in a notebook, and the demo."""

import runpy
import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

from draws import gaussian
from pdd import History
from pdd_precoding import precode

H = gaussian(np.random.default_rng(2), 3, 2, 2, 6)


def panels(design):
    return {axes.get_xlabel(): axes for axes in design.plot().axes}


def test_the_curve_is_the_weighted_rate_through_the_inner_steps():
    design = precode(H, axes="subcarrier,user,rx,tx", weights=[3, 1], method="pdd-paper")
    panel = panels(design)["iteration"]
    steps, rates = panel.lines[0].get_data()
    assert panel.get_ylabel() == "weighted sum rate (bit/s/Hz)"
    assert steps[0] == 0
    assert len(steps) > len(design.history)
    assert rates[0] < rates[-1] == pytest.approx(design.weighted_rate, rel=1e-3)
    assert all(tick.is_integer() for tick in panel.get_xticks())


@pytest.mark.parametrize(
    ("settings", "label", "sign"),
    [
        ({"method": "map"}, "relative fitting error", 1),
        ({"goal": "max-min"}, "least rate (bit/s/Hz)", -1),
        ({"goal": "least-power"}, "power (W)", 1),
        ({"goal": "proportional-fair"}, "goal value", -1),
    ],
)
def test_other_objectives_are_called_what_they_are(settings, label, sign):
    design = precode(H[0], method="map")
    design = attrs.evolve(
        design, settings=attrs.evolve(design.settings, **{"method": "pdd"} | settings)
    )
    panel = panels(design)["iteration"]
    assert panel.get_ylabel() == label
    assert np.array_equal(panel.lines[0].get_ydata(), sign * design.history.steps.objective)


def test_panels_with_nothing_to_show_are_left_out():
    fitted = precode(H[0], method="map")
    assert not panels(fitted).keys() & {"outer iteration", "after stage"}
    assert "iteration" not in panels(attrs.evolve(fitted, history=History.of([])))


def test_a_pdf_has_no_type_3_fonts(tmp_path):
    precode(H[0], method="rbd").plot(tmp_path / "design.pdf")
    written = (tmp_path / "design.pdf").read_bytes()
    assert b"/FontFile2" in written
    assert b"/Type3" not in written


def test_the_table_for_notebooks():
    design = precode(H[0], method="rbd")
    assert f"<th>sum rate (bit/s/Hz)</th><td>{design.sum_rate:.6g}</td>" in design._repr_html_()


def test_importing_does_not_load_matplotlib():
    code = "import sys, pdd_precoding; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pdd_precoding.geometric_channel", lambda **_: H[0])
    runpy.run_path(str(Path(__file__).parents[2] / "docs" / "demo.py"))
    rows = {line.split()[0]: line.split() for line in capsys.readouterr().out.splitlines() if line}
    rate, digital = (precode(H[0], 2, method=method).sum_rate for method in ("pdd", "digital"))
    assert rows["pdd"][1:3] == [f"{rate:.2f}", f"{rate / digital:.1%}"]
    assert "pdd-paper" in rows
    assert Path("build/demo.png").read_bytes().startswith(b"\x89PNG")
