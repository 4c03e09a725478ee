"""Studies of goals, limits, delay lines, chosen streams and uncertain channels."""

import numpy as np
import pytest

import pdd
from pdd.studies import sweep
from pdd_precoding import evaluate, geometric_channel, near_field_channel, precode

SMALL = {"users": 2, "rx": 2, "tx": 4}
ERRORS = {"angle_error_deg": 2, "phase_error_deg": 30}


def swept(methods="pdd", channel=SMALL, **system):
    study = {"drops": 1, "methods": methods, "channel": channel, "system": system}
    found = sweep(study | {"solver": {"effort": "quick"}}, "run.db", jobs=1)
    assert not found.failed, found.table()
    return found


def test_goals_are_swept_and_methods_that_refuse_them_are_skipped():
    goals = ["sum-rate", "max-min", "energy-efficiency:circuit=0.1"]
    found = swept(["pdd", "rbd"], goal=goals)
    assert found.metrics[0] == "goal_value"
    assert "outage" not in found.metrics
    assert "rbd: 2 skipped: rbd does not take goals" in found.table()
    plain, fair, frugal = (run.metrics for run in found.runs() if run.method == "pdd")
    assert (plain["goal_value"], plain["power_spent"]) == pytest.approx((plain["sum_rate"], 1))
    assert fair["goal_value"] == pytest.approx(fair["least_rate"])
    assert frugal["power_spent"] < 0.9
    drawn = frugal["power_spent"] / 0.3 + 0.1
    assert frugal["goal_value"] == pytest.approx(frugal["sum_rate"] / drawn)


def test_a_missed_floor_is_an_outage_and_no_failure():
    found = swept(goal="least-power", min_rate=[0.5, "0.5,30"], antenna_power="400mW")
    met, missed = found.runs()
    assert missed.status == "infeasible"
    assert [one.mean for one in found.summary("outage")] == [0, 1]
    assert met.metrics["goal_value"] == pytest.approx(-met.metrics["power_spent"])
    assert met.metrics["least_rate"] == pytest.approx(0.5, abs=1e-4)
    assert found.table().splitlines()[2].endswith("1 infeasible")
    assert found.plot(metric="outage").axes[0].get_ylabel() == "Outage probability"


def test_streams_for_each_user_or_chosen():
    streams = ["auto", "0,1,0", [1, 0, 1]]
    found = swept(channel=SMALL | {"users": 3}, streams=streams, tx_rf=2, snr_db=20)
    assert [run.metrics["streams_served"] for run in found.runs()] == [2, 1, 2]


def test_switches_and_codebooks():
    walsh = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]).tolist()
    found = swept(connection=["full", "dynamic"], tx_handler=["continuous", "dft", walsh])
    assert [one.runs for one in found.summary()] == [1, 1, 1, 1, 0, 0]
    assert "a codebook takes no other connection" in found.table()


def test_delay_lines_get_the_frequencies_of_the_model():
    link = {"users": 2, "tx": 16, "frequencies": [85e9, 100e9, 115e9]}
    for run in swept(channel={"model": "near-field", **link}, delays=[0, 4]).runs():
        design = precode(
            near_field_channel(**link, seed=run.seed),
            axes="subcarrier,user,rx,tx",
            delays=run.settings["system.delays"],
            frequencies=link["frequencies"],
            effort="quick",
            seed=run.seed,
        )
        assert run.metrics["sum_rate"] == design.sum_rate


def test_designs_on_the_estimate_and_on_samples_meet_the_same_truths():
    channel = SMALL | ERRORS | {"samples": [0, 4], "truths": 6}
    link = {"power": 8, "min_rate": 2, "goal": "max-min"}
    for run in swept(["digital", "pdd"], channel, **link).runs():
        h = geometric_channel(**SMALL, **ERRORS, samples=10, seed=run.seed)
        known = (
            h[6:] if run.settings["channel.samples"] else geometric_channel(**SMALL, seed=run.seed)
        )
        axes = "sample," * (known.ndim - 3) + "user,rx,tx"
        design = precode(known, axes=axes, method=run.method, effort="quick", seed=run.seed, **link)
        matrices = {"v_rf": design.v_rf, "v_bb": design.v_bb, "u_rf": design.u_rf}
        rates = np.array([evaluate(matrices, truth, power=8).user_rates for truth in h[:6]])
        assert run.metrics["expected_rate"] == design.sum_rate
        assert run.metrics["sum_rate"] == pytest.approx(rates.mean(0).sum())
        assert run.metrics["goal_value"] == pytest.approx(rates.mean(0).min())
        assert run.metrics["outage"] == (rates.min(1) < 2).mean()


@pytest.mark.parametrize("goal", ["proportional-fair", "least-power", "sensing:weight=3"])
def test_without_errors_the_truth_gives_the_designs_own_figures(goal):
    channel = {"model": "near-field", **SMALL, "subcarriers": 2, "samples": 0, "truths": [0, 2]}
    link = {"power": 5, "noise": [[0.5, 2]], "weights": [2, 1], "min_rate": 0.5}
    own, scored = swept(channel=channel, goal=goal, delays=2, **link).runs()
    for name in ("goal_value", "weighted_rate", "rate_1", "outage"):
        assert scored.metrics[name] == pytest.approx(own.metrics[name]), name


def test_a_file_holds_the_truth_as_its_first_sample():
    h = geometric_channel(**SMALL, **ERRORS, samples=2)
    np.save("h.npy", h)
    (run,) = swept(channel={"file": "h.npy", "axes": "sample,user,rx,tx", "truths": 1}).runs()
    design = precode(h[1], effort="quick", seed=run.seed)
    assert run.metrics["sum_rate"] == pytest.approx(evaluate(design, h[0]).sum_rate)
    with pytest.raises(pdd.InputError, match=r"truths=2.*it has 2"):
        swept(channel={"file": "h.npy", "axes": "sample,user,rx,tx", "truths": 2})


@pytest.mark.parametrize(
    ("channel", "system", "message"),
    [
        ({}, {"goal": ["max-min", "maxmin"]}, "did you mean 'max-min'"),
        ({}, {"goal": "least-power"}, "needs min_rate"),
        ({}, {"min_rate": "1,2,3"}, "min_rate"),
        ({}, {"below_zero": "f"}, "unknown key"),
        ({}, {"streams": "auto"}, "needs tx_rf"),
        ({"users": 20}, {}, "20 users need 20 transmit antennas"),
        ({"model": "clustered"}, {"delays": 2}, "needs frequencies"),
        ({"model": "near-field"}, {"carrier": 28e9, "bandwidth": 1e9}, "other frequencies"),
        ({"truths": 3}, {}, "needs angle_error_deg or phase_error_deg"),
        ({"samples": 2, "truths": -1}, {}, "truths=-1"),
        ({"samples": -1}, {}, "samples=-1"),
    ],
)
def test_bad_settings_are_refused_before_any_run(channel, system, message):
    with pytest.raises(pdd.InputError, match=message):
        swept(channel=SMALL | channel, **system)
