"""Studies of several stations, and precoding's convergence plots."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from draws import gaussian
from links import rates
from pdd import InputError
from pdd.studies import sweep
from pdd_precoding import network_channel, precode

AXES, MASK = "station,user,rx,tx", [[1, 1, 0], [0, 1, 1]]
SIZES = {"stations": [[0, 0], [80, 0]], "users": 3, "rx": 2, "tx": 4, "side": 80}
NETWORK = {"model": "network", **SIZES}


def run(methods, channel, out="s.db", **rest):
    return sweep({"drops": 1, "methods": methods, "channel": channel, **rest}, out, jobs=1)


def test_lists_are_swept_and_inner_lists_give_each_station_its_own():
    system = {"serving": [1, MASK], "power": [0.5, [1, 2]], "tx_rf": [[4, 3]], "noise": 1e-11}
    report = run(["pdd", "local-mmse", "rbd"], NETWORK, system=system, solver={"effort": "quick"})
    runs = list(report.runs())
    assert [one.status == "skipped" for one in runs] == [False, False, True] * 4
    for one in runs[-3:-1]:
        asked = {"serving": MASK, "power": [1, 2], "tx_rf": [4, 3], "noise": 1e-11}
        h, own = network_channel(**SIZES, seed=one.seed), {"method": one.method, "seed": one.seed}
        design = precode(h, axes=AXES, effort="quick", **asked, **own)
        assert one.metrics["sum_rate"] == design.sum_rate
        assert [one.metrics[f"station_power_{n}"] for n in (0, 1)] == list(design.station_power)
        assert one.metrics["power_spent"] == pytest.approx(design.power)
        assert one.metrics["streams_served"] <= 3
    axes = report.plot(x="serving", metric="station_power").axes[0]
    assert axes.get_xlabel() == "Stations that serve a user"
    assert axes.get_ylabel() == "Power spent by a station"


def test_a_files_stations_are_scored_on_its_truths():
    h = gaussian(np.random.default_rng(0), 2, 2, 3, 2, 4)
    np.save("h.npy", h)
    channel = {"file": "h.npy", "axes": f"sample,{AXES}", "truths": 1}
    (only,) = run("local-mmse", channel, system={"serving": MASK, "power": "1,2"}).runs()
    design = precode(h[1], axes=AXES, serving=MASK, power=[1, 2], method="local-mmse")
    truth = rates(np.concatenate(h[0], -1), np.eye(8), np.concatenate(design.v_bb, -2), design.u_rf)
    assert only.metrics["sum_rate"] == pytest.approx(truth.sum())
    assert only.metrics["expected_rate"] == pytest.approx(design.sum_rate)


def test_a_networks_truths_lie_around_its_estimate():
    channel = NETWORK | {"subcarriers": 2, "phase_error_deg": [1e-6, 60], "truths": 3}
    near, far = (one.metrics for one in run("local-mmse", channel, system={"noise": 1e-13}).runs())
    assert near["sum_rate"] == pytest.approx(near["expected_rate"], rel=1e-5)
    assert far["sum_rate"] < 0.9 * far["expected_rate"]


def test_bad_settings_are_named_before_any_run():
    with pytest.raises(InputError, match="too few"):
        run("pdd", NETWORK, system={"tx_rf": 1, "noise": 1e-11})
    with pytest.raises(InputError, match="serving needs stations"):
        run("pdd", {"tx": 8}, system={"serving": 1})
    with pytest.warns(UserWarning, match="next to no rate"):
        run("local-mmse", NETWORK)


BAND = {"model": "clustered", "subcarriers": 2, "users": 2, "rx": 2, "tx": 4}


def ends(report):
    axes = report.plot(x="iteration").axes[0]
    return axes.get_ylabel(), {line.get_label(): line.get_ydata() for line in axes.lines}


@pytest.mark.parametrize(
    ("system", "metric", "label"),
    [
        ({"weights": [3, 1]}, "weighted_rate", "Weighted sum rate (bit/s/Hz)"),
        ({"goal": "max-min"}, "least_rate", "Lowest user rate (bit/s/Hz)"),
        ({"goal": "least-power", "min_rate": 0.2}, "power_spent", "Power spent"),
    ],
)
def test_a_convergence_curve_ends_at_the_metric_on_its_axis(system, metric, label):
    report = run("pdd", BAND, system=system, history=True)
    shown, lines = ends(report)
    assert shown == label
    assert lines["pdd"][-1] == pytest.approx(next(report.runs()).metrics[metric], rel=1e-2)


def test_baselines_are_levels_and_the_stored_objective_stays_in_nats():
    report = run(["pdd", "map", "local-mmse"], BAND, history=True, drops=2)
    (label, lines), first = ends(report), next(report.runs())
    assert label == "Sum rate (bit/s/Hz)"
    for one in report.summary():
        drawn = lines[one.method][-1:] if one.method == "pdd" else lines[one.method]
        np.testing.assert_allclose(drawn, one.mean, rtol=1e-3)
    nats = -2 * np.log(2) * first.metrics["sum_rate"]
    assert first.history["objective"][-1] == pytest.approx(nats, rel=1e-3)

    # An earlier release stored no scales, and its runs must not drop out of the mean.
    older = {name: one for name, one in first.history.items() if not name.startswith("scale_")}
    with closing(sqlite3.connect("s.db")) as file, file:
        file.execute(
            "UPDATE runs SET history = ? WHERE point + drop_number = 0", [json.dumps(older)]
        )
    label, lines = ends(report)
    assert label == "Objective"
    assert lines["pdd"][-1] == pytest.approx(-2 * np.log(2) * report.summary()[0].mean, rel=1e-3)
