import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdd
from pdd.studies import sweep


def legend_of(figure):
    (legend,) = figure.legends or [figure.axes[0].get_legend()]
    return [text.get_text() for text in legend.get_texts()]


def test_statistics_against_scipy_with_shares_on_paired_drops(dice):
    found = sweep(dice(["best", "flaky"], drops=40), "run.db", jobs=1)
    best, flaky = (
        np.array([r.metrics["value"] for r in found.runs() if r.method == method and r.drop != 1])
        for method in ("best", "flaky")
    )
    summary = found.summary()[1]
    expected = stats.ttest_1samp(flaky, 0).confidence_interval()
    assert (summary.mean - summary.interval, summary.mean + summary.interval) == pytest.approx(
        expected
    )
    assert summary.share == pytest.approx(flaky.mean() / best.mean())
    resampled = np.random.default_rng(0).integers(39, size=(4000, 39))
    ratios = flaky[resampled].mean(1) / best[resampled].mean(1)
    assert summary.share_interval == pytest.approx(2.05 * ratios.std(), rel=0.05)
    assert f"{summary.share:.1%}" in found.table().splitlines()[2]


def test_one_drop_has_no_interval_and_no_reference_has_no_share(dice):
    found = sweep(dice("half", drops=1), "run.db", jobs=1)
    assert (found.summary()[0].interval, found.summary()[0].share) == (None, None)
    assert "of best" not in found.table()
    with pytest.raises(pdd.InputError, match="shares need runs of best"):
        found.plot(show="share")


def test_csv_has_a_row_a_run_and_text_stays_text(dice):
    labels = ["=1+1", "@a", "-x", "1-2", "007", 'a,"b"\nc', "größe"]
    found = sweep(dice(["flaky"], 2, label=labels, level=-1, seed=3), "run.db", jobs=1)
    found.write_csv("rows.csv")
    assert Path("rows.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with Path("rows.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["label"] for row in rows[::2]] == [f"'{text}" for text in labels[:5]] + labels[5:]
    first = next(found.runs())
    assert float(rows[0]["value"]) == first.metrics["value"]
    assert [rows[0][name] for name in ("level", "system.seed", "seed")] == [
        "-1",
        "3",
        str(first.seed),
    ]
    assert (rows[1]["status"], rows[1]["value"]) == ("failed", "")


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_the_command_writes_each_format(dice, shell, suffix, mark):
    sweep(dice(["best", "half"], label=["$\\bad$", "_b"]), "run.db", jobs=1)
    assert "of best" in shell(f"report run.db --csv rows.csv --plot p.{suffix}").stdout
    assert Path(f"p.{suffix}").read_bytes().startswith(mark)
    assert Path("rows.csv").read_bytes().startswith(b"method,label,drop,")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot p.gif", ".png or"),
        ("--plot missing/p.png", "cannot write"),
        ("--metric valeu", "did you mean 'value'"),
        ("--plot p.png --x levle", "did you mean 'level'"),
        ("--plot p.png --panels level", "both the x axis and the panels"),
        ("--x level", "add --plot"),
        ("--against bets", "did you mean 'best'"),
        ("--plot p.png --x iteration", "set history = true"),
        ("--plot p.png --x seconds --metric value", "the objective or the violation, not 'value'"),
        ("--plot p.png --x seconds --show share", "neither show nor against"),
        ("--plot p.png --x level --show cdf", "its x axis is the metric"),
        ("--plot p.png --csv run.db", "own file"),
        ("--plot p.png --csv missing/rows.csv", "cannot write"),
    ],
)
def test_bad_options_touch_nothing(dice, shell, options, message):
    sweep(dice(level=[0, 1]), "run.db", jobs=1)
    result = shell(f"report run.db --csv rows.csv {options}")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert [path.name for path in Path().iterdir()] == ["run.db"]


def test_curves_hold_the_means_and_the_shares_in_order_of_x(dice):
    found = sweep(dice(["best", "half", "picky"], level=[5, 0, 1]), "run.db", jobs=1)
    figure = found.plot(show="both")
    half = {one.settings["system.level"]: one for one in found.summary() if one.method == "half"}
    means, shares = (axes.containers[1][0].get_xydata().tolist() for axes in figure.axes)
    assert means == [[level, half[level].mean] for level in (0, 1, 5)]
    assert shares == [[level, 100 * half[level].share] for level in (0, 1, 5)]
    assert legend_of(figure) == ["best", "half"]


def test_a_method_that_ignores_a_setting_is_one_curve(dice):
    found = sweep(dice(["best", "half"], level=[0, 1, 2], label=["a", "b"]), "run.db", jobs=1)
    assert legend_of(found.plot()) == ["best", "half"]
    assert len(legend_of(found.plot(x="label"))) == 6
    assert [axes.get_title() for axes in found.plot(panels="label").axes] == [
        "label = a",
        "label = b",
    ]


def test_only_the_ignored_settings_leave_a_label(dice):
    study = dice("half", level=[0, 1], label=["a", "b"], seed=[1, 2, 3])
    assert legend_of(sweep(study, "run.db", jobs=1).plot()) == ["level = 0", "level = 1"]


def test_long_values_stay_apart(dice):
    found = sweep(dice(vector=[[0] * 50, [0] * 49 + [1]]), "run.db", jobs=1)
    cells = [line[:32] for line in found.table().splitlines()[1:]]
    ticks = [tick.get_text() for tick in found.plot().axes[0].get_xticklabels()]
    assert ticks == [cell.strip() for cell in cells]
    assert len(set(ticks)) == 2


def test_paired_settings_stay_one_curve(dice):
    cases = [{"system": {"level": level, "label": 2 * level}} for level in range(3)]
    (axes,) = sweep(dice("half") | {"cases": cases}, "run.db", jobs=1).plot().axes
    assert [len(bars[0].get_xdata()) for bars in axes.containers] == [3]


def test_many_curves_are_split_into_panels_and_each_looks_different(dice):
    study = dice(["best", "half", "flaky"], 1, label=[*"abcdefg"], level=range(4), seed=[1, 2])
    figure = sweep(study, "run.db", jobs=1).plot()
    assert len(figure.axes) == 2
    for axes in figure.axes:
        points = [bars[0] for bars in axes.containers]
        looks = {(one.get_color(), one.get_marker(), one.get_fillstyle()) for one in points}
        assert len(looks) == len(axes.containers) == 12
