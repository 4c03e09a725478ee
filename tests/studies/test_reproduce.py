import math
from pathlib import Path

import numpy as np
import pytest

import pdd
from pdd.studies import Outcome, report
from pdd_precoding.studies import experiment
from pdd_precoding.studies.paper import convergence
from pdd_precoding.studies.paper.claims import CLAIMS

SHARES = {"digital": 1, "pdd": 0.995, "pdd-paper": 0.96, "map": 0.9, "rbd": 0.8, "sohrabi-yu": 0.7}


@pytest.fixture
def without_manopt(monkeypatch):
    available = pdd.available
    monkeypatch.setattr(pdd, "available", lambda *where: {*available(*where)} - {"manopt"})


def test_all_with_rates_whose_claims_are_known(shell, monkeypatch, without_manopt):
    """The designs are made up, so that every figure can be drawn and judged in seconds."""

    def made_up(channel, arguments):
        rate = SHARES[arguments["method"]] * (44 + arguments["snr_db"])
        rows = [(-rate * math.log(2) * n / 60, 1 / n, 0, 1, 1, 0) for n in range(1, 61)]
        return Outcome({"sum_rate": rate}, history=pdd.History.of(rows))

    monkeypatch.setattr(experiment, "_run", made_up)
    monkeypatch.setattr(experiment.PrecodingExperiment, "check", lambda *_: None)
    monkeypatch.setattr("pdd_precoding.studies.paper.command.save_figure", lambda _, p: p.touch())
    result = shell("reproduce all --drops 1 --out paper --jobs 1")
    assert (result.exit_code, "fig3 needs the pymanopt plugin" in result.stderr) == (0, True)
    assert {p.stem for p in Path("paper").glob("*.png")} == {
        f"fig{n}" for n in range(1, 14) if n != 3
    }
    rows = [
        line.strip("| ").split(" | ") for line in Path("paper/claims.md").read_text().splitlines()
    ]
    verdicts = {(row[0], row[1]): row[4:] for row in rows[2:]}
    assert len(verdicts) == len(CLAIMS)
    assert verdicts["Fig. 1", "The objective converges within 50 iterations"] == [
        "16.00: **fails**"
    ]
    assert verdicts["Fig. 3", "Both reach the same error"] == ["not run"]
    assert verdicts["Fig. 4", "Every start reaches the global optimum, zero"][0].endswith("holds")
    assert verdicts["Fig. 5", "PDD equals digital"] == ["96.00: **fails**", "99.50: holds"]
    lead = verdicts["Fig. 6", "PDD leads MAP by 5 bit/s/Hz at 6 dB"]
    assert lead == ["3.00: **fails**", "4.75: holds"]
    assert verdicts["Fig. 5", "PDD gains about 1 dB on RBD"][0] == "7.57: holds"
    assert verdicts["Table III", "The five means for b = inf"] == [
        "-1.31: **fails**",
        "2.19: holds",
    ]
    assert "| 2 | `pdd` | **99.50** (99.50 to 99.50) |" in Path("paper/table3.md").read_text()


def test_a_real_figure_resumes_and_its_study_is_an_ordinary_one(shell, findings):
    assert shell("reproduce fig2 --drops 1 --out paper --jobs 1").exit_code == 0
    assert (
        "carrying on from 3 of 6" in shell("reproduce fig2 --drops 2 --out paper --jobs 1").stderr
    )
    assert Path("paper/fig2.png").read_bytes().startswith(b"\x89PNG")
    assert "One bit gives" in Path("paper/fig2-claims.md").read_text()
    curves = convergence.Convergence.of(report("paper/fig2.db"))
    assert curves.objective[-1] == pytest.approx(curves.final["pdd-paper"], abs=0.5)
    shell("sweep paper/fig2.toml --out own.db --jobs 1")
    assert findings(report("own.db")) == findings(report("paper/fig2.db"))

    edited = Path("paper/fig2.toml").read_text().replace("bits = 1", "bits = 2")
    Path("paper/fig2.toml").write_text(edited)
    assert "differs from the paper's" in shell("reproduce fig2 --out paper").stderr
    assert Path("paper/fig2.toml").read_text() == edited


def test_fig3_says_what_it_needs(shell, without_manopt):
    result = shell("reproduce fig3 --out paper")
    assert (result.exit_code, "pdd-manopt" in result.stderr) == (2, True)


def test_fig3_with_the_real_plugin(monkeypatch):
    pytest.importorskip("pymanopt")
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "plugins" / "pdd-manopt")
    monkeypatch.setattr(convergence, "_EXAMPLES", 1)
    import pdd_manopt

    installed = "manopt" in pdd.available("block solver", "precoding.v_rf")
    name = None if installed else pdd.register(pdd_manopt)
    try:
        errors = convergence.phase_solvers()
    finally:
        if name:
            pdd.unregister(name)
    descent, manifold = errors.curves.values()
    assert descent[0] == manifold[0] > manifold[1] > descent[1]
    assert np.diff(descent).max() < 1e-12
    assert manifold[-1] == pytest.approx(descent[-1], rel=0.01)
    assert len(errors.draw().axes[0].lines) == 2
