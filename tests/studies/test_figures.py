"""Paired differences, distributions, convergence curves and marks, against known answers."""

import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdd
from pdd.engine.steps import Steps
from pdd.studies import Outcome, report, sweep


def noisy(seed, solver, lead=0.0):
    """A large part that all share on a drop, and a small part of its own."""
    own = np.random.default_rng([seed, ord(solver), int(10 * lead)])
    if lead and seed % 5 == 0:
        raise pdd.NotApplicable("not on this drop")
    return np.random.default_rng(seed).normal() + lead + 0.01 * own.normal()


def length_of(seed):
    return 3 + seed % 4


def rising(seed, steps=None):
    """The objective is the number of the step, and a step takes a tenth of a second."""
    count = np.arange((steps or length_of(seed)) + 1)
    rows = [(count[-1] / 2, 1.0, 0, 1, 1, 0.1), (count[-1], 1e-4, 0, 1, 1, 0.2)]
    history = pdd.History.of(rows, Steps(count, count / 10, count.astype(float)))
    return Outcome({"objective": count[-1]}, history=history)


def run(methods, drops, history=True, **system):
    study = {"drops": drops, "history": history, "methods": methods, "system": system}
    return sweep(study, "run.db", jobs=1)


def line_of(figure, label):
    (line,) = [line for line in figure.axes[0].lines if line.get_label() == label]
    return line


def values_of(found, method, solver):
    chosen = (method, {"system.solver": solver})
    runs = [one for one in found.runs() if (one.method, one.settings) == chosen and one.metrics]
    return {one.drop: one.metrics["objective"] for one in runs}


@pytest.fixture
def paired():
    methods = {"new": lambda seed, solver: noisy(seed, solver, 0.1), "old": noisy}
    return run(methods, 15, solver=["a", "b"])


@pytest.mark.parametrize(
    ("against", "baseline"),
    [("old", ("old", "b")), ("a", ("new", "a")), ("solver=a", ("new", "a"))],
)
def test_paired_differences_against_scipy(paired, against, baseline):
    own, theirs = values_of(paired, "new", "b"), values_of(paired, *baseline)
    test = stats.ttest_rel([*own.values()], [theirs[drop] for drop in own])
    summary = paired.summary(against=against)[2]
    middle, half = summary.difference, summary.difference_interval
    assert (len(own), summary.method, summary.settings) == (12, "new", {"system.solver": "b"})
    assert (middle - half, middle + half) == pytest.approx(test.confidence_interval())
    assert half < summary.interval / 20
    row = paired.table(against=against).splitlines()[3].split()
    assert row[4:6] == [f"{middle:+.4g}", f"±{half:.3g}"]


def test_names_are_points_side_by_side_and_differences_can_be_drawn(paired):
    new, old = paired.plot(against="old").axes[0].containers
    summaries = paired.summary(against="old")[::2]
    assert new[0].get_ydata().tolist() == [one.difference for one in summaries]
    assert (new[0].get_linestyle(), old[0].get_linestyle()) == ("None", "None")
    assert (new[0].get_xdata() < old[0].get_xdata()).all()
    bars = [abs(np.diff(bar[:, 1])[0]) / 2 for bar in new[2][0].get_segments()]
    assert bars == pytest.approx([one.difference_interval for one in summaries])
    own, theirs = values_of(paired, "new", "a"), values_of(paired, "old", "a")
    drawn = line_of(paired.plot(show="cdf", against="old"), "new, solver = a").get_xdata()
    assert drawn[1:].tolist() == sorted(own[drop] - theirs[drop] for drop in own)


def test_a_baseline_that_two_settings_share_must_be_spelt_out():
    found = run({"one": lambda seed, a, b: a + 10 * b}, 2, a=[1, 2], b=[1, 3])
    with pytest.raises(pdd.InputError, match="ambiguous: write a=1 or b=1"):
        found.table(against="1")
    assert [one.difference for one in found.summary(against="b=1")] == [0, 20, 0, 20]


def test_the_cdf_of_a_vector_pools_its_entries_and_seconds_are_a_metric():
    def rates(seed):
        return {"total": 1, "rate": np.random.default_rng(seed).random(3)}

    found = run({"mine": rates}, 7)
    pooled = np.concatenate([rates(one.seed)["rate"] for one in found.runs()])
    expected = stats.ecdf(pooled).cdf
    x, y = line_of(found.plot(show="cdf", metric="rate"), "mine").get_data()
    assert x[1:].tolist() == expected.quantiles.tolist()
    assert y == pytest.approx([0, *expected.probabilities])
    assert found.summary("rate")[0].mean == pytest.approx(pooled.mean())
    seconds = [one.seconds for one in found.runs()]
    assert found.summary("seconds")[0].mean == pytest.approx(np.mean(seconds))


def test_convergence_is_the_mean_over_drops_and_a_number_is_a_level():
    found = run({"rising": rising, "flat": lambda seed: seed % 2}, 8)
    lengths = np.array([length_of(one.seed) for one in found.runs() if one.history])
    figure = found.plot(x="iteration")
    held = np.minimum(np.arange(7)[:, None], lengths)
    assert line_of(figure, "rising").get_xydata().tolist() == [
        [*one] for one in enumerate(held.mean(1))
    ]
    assert set(line_of(figure, "flat").get_ydata()) == {0.5}
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    interval = stats.ttest_1samp(lengths, 0).confidence_interval()
    assert np.unique(band[band[:, 0] == 6, 1]) == pytest.approx(interval)
    assert all(tick == round(tick) for tick in figure.axes[0].get_xticks())
    x, y = line_of(found.plot(x="seconds"), "rising").get_data()
    done = (np.arange(1, 7) / 10 <= x[:, None]).sum(1)
    assert (x[0], x[-1]) == (0, 0.6)
    assert y == pytest.approx(np.minimum(done[:, None], lengths).mean(1))
    violation = found.plot(x="iteration", metric="violation")
    assert line_of(violation, "rising").get_ydata() == pytest.approx([1, 1e-4])
    assert violation.axes[0].get_yscale() == "log"


def test_a_long_run_keeps_its_start_its_end_and_little_between():
    found = run({"long": lambda seed: rising(seed, 2000), "short": rising}, 1)
    kept = next(found.runs()).history
    assert kept["step_iteration"] == kept["step_objective"]
    assert (kept["step_iteration"][:10], kept["step_iteration"][-1]) == ([*range(10)], 2000)
    assert len(kept["step_iteration"]) <= 256
    figure = found.plot(x="iteration")
    assert line_of(figure, "long").get_xydata()[[0, -1]].tolist() == [[0, 0], [2000, 2000]]
    assert figure.axes[0].get_xscale() == "symlog"


def test_histories_of_earlier_releases_are_drawn_by_outer_iteration():
    run({"rising": rising}, 2)
    with closing(sqlite3.connect("run.db")) as db, db:
        old = '{"objective": [9.0, 5.0, 4.0], "violation": [1.0, 0.1, 0.0]}'
        db.execute("UPDATE runs SET history = ? WHERE drop_number = 0", [old])
    found = report("run.db")
    figure, last = found.plot(x="iteration"), length_of([*found.runs()][1].seed)
    expected = (np.array([9, 5, 4]) + np.array([last / 2, last, last])) / 2
    assert line_of(figure, "rising").get_ydata() == pytest.approx(expected)
    assert figure.axes[0].get_xlabel() == "Outer iteration"
    with pytest.raises(pdd.InputError, match="earlier release stored runs without their times"):
        found.plot(x="seconds")


def test_runs_that_did_not_end_well_are_counted_and_marked():
    def mixed(seed, hard):
        status = ["converged", "infeasible", "time_limit", "stalled"][hard * (seed % 4)]
        return Outcome({"objective": hard + seed % 4}, status, rising(seed).history)

    found = run({"mixed": mixed}, 4, hard=[0, 1])
    easy, hard = found.table().splitlines()[1:]
    assert (easy.endswith(" 4"), hard.endswith(" 4  2 not converged, 1 infeasible")) == (True, True)
    for options, crosses, rings in [
        ({}, [[1, 2.5]], [[1, 2.5]]),
        ({"show": "cdf"}, [[3, 0.75], [4, 1]], [[2, 0.5]]),
        ({"x": "iteration"}, [[6, 4.5]], [[6, 4.5]]),
    ]:
        (axes,) = found.plot(**options).axes
        marks = [line for line in axes.lines if line.get_zorder() == 3]
        assert [line.get_xydata().tolist() for line in marks] == [crosses, rings]
        texts = [text.get_text() for text in axes.get_legend().get_texts()]
        assert texts[-2:] == ["not converged: 2 of 8", "infeasible: 1 of 8"]


def test_sweep_takes_the_options_of_report_and_checks_its_outputs_first(shell):
    text = 'problem = "positive"\ndrops = 2\nhistory = true\nsolver.order = ["cyclic", "shuffled"]'
    Path("s.toml").write_text(text)
    line = "sweep s.toml --out run.db --jobs 1 --against cyclic --x seconds --plot"
    assert "must end in .png" in shell(f"{line} p.gif").stderr
    assert not Path("run.db").exists()
    table = shell(f"{line} p.svg --csv rows.csv").stdout
    assert "minus cyclic" in table
    assert table == shell("report run.db --against cyclic").stdout
    assert "Time (s)" in Path("p.svg").read_text()
    assert len(Path("rows.csv").read_text().splitlines()) == 5


def test_a_wide_band_does_not_flatten_the_mean_curve():
    def spiking(seed):
        count = np.arange(4)
        steps = Steps(count, count / 10, np.array([1.0, 2.0 + 10 * (seed % 2), 2, 2]))
        return Outcome({"objective": 2}, history=pdd.History.of([(2, 0, 0, 1, 1, 0.3)], steps))

    figure = run({"mine": spiking}, 6).plot(x="iteration")
    axes, mean = figure.axes[0], line_of(figure, "mine").get_ydata()
    band = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() > 1.1 * mean.max() > axes.get_ylim()[1] > mean.max()
