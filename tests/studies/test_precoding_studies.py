import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import pdd
from pdd.studies import sweep
from pdd.studies.study import load_study
from pdd_precoding import clustered_channel, geometric_channel, precode

SMALL = {"users": 2, "rx": 2, "tx": 4}


def study(methods="digital", channel=SMALL, drops=1, **sections):
    return {"drops": drops, "methods": methods, "channel": channel, **sections}


def test_the_plain_study_from_the_shell(shell):
    Path("study.toml").write_text(
        'seed = 1\ndrops = 2\nmethods = ["digital", "pdd", "rbd", "sohrabi-yu"]\n'
        '[channel]\nmodel = "geometric"\nusers = 2\nrx = 4\ntx = 8\n'
        '[system]\nstreams = 2\nsnr_db = [-10, 0]\nbits = ["inf", 2]\n'
    )
    table = shell("sweep study.toml --out run.db --jobs 1").stdout
    assert "of digital" in table
    assert "sohrabi-yu: 8 skipped" in table
    assert shell("report run.db --csv rows.csv --plot rates.png").stdout == table
    rows = list(csv.DictReader(Path("rows.csv").read_text().splitlines()))
    assert len(rows) == 32
    for row in [row for row in rows if row["status"] != "skipped"][::5]:
        seed, bits = int(row["seed"]), None if row["bits"] == "inf" else 2
        h = geometric_channel(users=2, rx=4, tx=8, seed=seed)
        design = precode(
            h, 2, snr_db=int(row["snr_db"]), bits=bits, method=row["method"], seed=seed
        )
        assert float(row["sum_rate"]) == design.sum_rate


def test_wideband_masks_weights_and_noise_for_each_user():
    channel = SMALL | {"model": "clustered", "subcarriers": 3, "tx": "2x2"}
    mask = [[1, 0], [1, 1], [0, 1], [0, 1]]
    system = {"connection": ["subarray", mask], "weights": [3, 1], "noise": [["30dBm", 2]]}
    found = sweep(study(["digital", "map"], channel, system=system), "run.db", jobs=1)
    assert (found.finished, found.swept) == (4, ["system.connection"])
    for run in found.runs():
        design = precode(
            clustered_channel(users=2, rx=2, tx="2x2", subcarriers=3, seed=run.seed),
            axes="subcarrier,user,rx,tx",
            connection=run.settings["system.connection"],
            weights=[3, 1],
            noise=[1, 2],
            method=run.method,
            seed=run.seed,
        )
        assert run.metrics["weighted_rate"] == design.weighted_rate
        assert run.metrics["rate_1"] == design.user_rates[1]
    assert found.plot().axes[0].get_ylabel().startswith("Weighted sum rate")
    assert found.plot(show="cdf", metric="rate").axes[0].get_xlabel().startswith("User rate")
    assert len(load_study(study(system={"connection": mask})).points) == 1


def test_block_solvers_and_handlers_are_swept():
    solver = {"blocks": {"v_rf": ["default", "mm"]}, "order": "cyclic"}
    system = {"tx_handler": ["continuous", "subarray", "discrete"]}
    found = sweep(study("pdd-paper", solver=solver, system=system), "run.db", jobs=1)
    means = [one.mean for one in found.summary() if one.runs]
    assert len(set(means)) == len(means) == 4
    assert "2 skipped: the handler 'discrete' needs a number of bits" in found.table()


def test_channels_from_a_file_beside_the_study():
    h = np.stack([geometric_channel(**SMALL, seed=seed) for seed in range(3)])
    Path("work/data").mkdir(parents=True)
    savemat("work/data/h.mat", {"H": h.transpose(2, 3, 1, 0)})
    text = "methods = 'digital'\n[channel]\nfile = 'data\\h.mat'\naxes = 'rx,tx,user,drop'\n"
    Path("work/s.toml").write_text(text)
    runs = list(sweep("work/s.toml", "run.db", jobs=1).runs())
    rates = [precode(h[n], method="digital", seed=runs[n].seed).sum_rate for n in range(3)]
    assert [run.metrics["sum_rate"] for run in runs] == pytest.approx(rates)
    savemat("work/data/h.mat", {"H": 2 * h.transpose(2, 3, 1, 0)})
    with pytest.raises(pdd.InputError, match="digest of the channels"):
        sweep("work/s.toml", "run.db", jobs=1)
    Path("work/s.toml").write_text(f"drops = 4\n{text}")
    with pytest.raises(pdd.InputError, match=r"drops=4.*only 3"):
        sweep("work/s.toml", "other.db", jobs=1)


def test_a_wideband_file_is_one_drop():
    h = clustered_channel(**SMALL, subcarriers=3)
    np.save("h.npy", h)
    channel = {"file": Path("h.npy"), "axes": "subcarrier,user,rx,tx", "users": ["0", "0-1"]}
    alone, both = sweep(study(channel=channel, drops=None), "run.db", jobs=1).runs()
    design = precode(h, axes=channel["axes"], method="digital", seed=both.seed)
    assert both.metrics["sum_rate"] == pytest.approx(design.sum_rate)
    assert "rate_1" not in alone.metrics


def test_a_link_budget_that_gives_no_rate_is_pointed_out():
    np.save("h.npy", 1e-6 * geometric_channel(**SMALL))
    with pytest.warns(UserWarning, match="next to no rate"):
        load_study(study(channel={"file": "h.npy", "axes": "user,rx,tx"}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system": {"snr": 0}}, "did you mean 'system.snr_db'"),
        ({"system": {"effort": "quick"}}, "did you mean 'solver.effort'"),
        ({"system": {"streams": [1, 3]}}, r"streams=3.*\(where system.streams=3\)"),
        ({"system": {"power": "3 volts"}}, "power='3 volts'"),
        ({"system": {"bits": [2, 40]}}, "bits=40"),
        ({"system": {"weights": [1, 2, 3]}}, r"weights=\[1, 2, 3\]"),
        ({"system": {"noise": [1, 1]}}, "put it in another"),
        ({"solver": {"effort": "quik"}}, "did you mean 'quick'"),
        ({"solver": {"time_limit": -1}}, "time_limit=-1"),
        ({"solver": {"blocks": {"v_rf": "m"}}}, "did you mean 'mm'"),
        ({"methods": ["pdd", "rdb"]}, "did you mean 'rbd'"),
        ({"channel": {"model": "geometrik"}}, "did you mean 'geometric'"),
        ({"channel": {"subcarriers": 4}}, "does not go with the model 'geometric'"),
        ({"channel": {"file": "h.npy", "tx": 4}}, "does not go with a file"),
        ({"channel": {"file": "h.npy", "users": 4}}, "indices to read"),
        ({"channel": {"file": "h.npy", "axes": "user,rx,tx"}}, "h.npy"),
    ],
)
def test_settings_are_checked_up_front(change, message):
    with pytest.raises(pdd.InputError, match=message):
        sweep(study() | change, "run.db", jobs=1)
    assert not any(Path().iterdir())


@pytest.mark.parametrize(
    ("stages", "lasts"),
    [
        ("start,blocks", ["blocks"]),
        (["start", "blocks", "blocks"], ["blocks_2"]),
        (["start", "start,refine", "default"], ["start", "refine", "polish"]),
        ([["start"], ["start", "blocks"]], ["start", "blocks"]),
    ],
)
def test_stages_are_recorded_and_keep_their_reference(stages, lasts):
    found = sweep(study(["digital", "pdd"], solver={"stages": stages}), "run.db", jobs=1)
    assert all(0.3 < one.share < 1.01 for one in found.summary())
    runs = [run.metrics for run in found.runs() if run.method == "pdd"]
    for metrics, last in zip(runs, lasts, strict=True):
        assert metrics[f"rate_after_{last}"] == pytest.approx(metrics["sum_rate"])
        assert metrics[f"seconds_in_{last}"] >= 0


@pytest.mark.parametrize(("stages", "words"), [("start,polsh", "polish"), (3, "must be names")])
def test_bad_stages_are_refused_before_any_run(stages, words):
    with pytest.raises(pdd.InputError, match=words):
        load_study(study("pdd", solver={"stages": stages}))


@pytest.mark.parametrize(
    ("given", "handlers"),
    [([0, 1], [[0, 1]]), ("1,0.8j", ["1,0.8j"]), ([[0, 1], "subarray"], [[0, 1], "subarray"])],
)
def test_a_list_of_numbers_is_one_handler(given, handlers):
    found = sweep(study("pdd", system={"tx_handler": given}), "run.db", jobs=1)
    for run, handler in zip(found.runs(), handlers, strict=True):
        h = geometric_channel(**SMALL, seed=run.seed)
        assert run.metrics["sum_rate"] == precode(h, tx_handler=handler, seed=run.seed).sum_rate
