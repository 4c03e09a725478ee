"""Goals, limits and real links through flags, files and `evaluate`, judged from the matrices."""

import inspect
import json
from pathlib import Path

import attrs
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from channel_files import cell, save_v73
from draws import gaussian
from pdd import InputError
from pdd.cli.shell import main
from pdd_precoding import evaluate, load_channels, load_design, precode, precode_drops, save_design
from pdd_precoding.commands.precode import precode_command

RNG = np.random.default_rng(11)
WIDE = gaussian(RNG, 2, 3, 2, 2, 4)  # (sample, subcarrier, user, rx, tx)
H, BEAMS = WIDE[0, 0], np.exp(1j * RNG.uniform(0, 7, (4, 5)))
RAGGED, HERTZ = [H[0, :1], H[1]], [27e9, 28e9, 29e9]
FLAT, BAND = "h.npy --axes user,rx,tx", "wide.npy --axes _=0,subcarrier,user,rx,tx"
DELAYED = f"{BAND} --delays 2 --max-delay 1e-10 --frequencies lab.mat:f"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    np.save("wide.npy", WIDE)
    scipy.io.savemat("lab.mat", {"f": HERTZ, "gains": [1.0, 2.0], "beams": BEAMS})
    scipy.io.savemat("cells.mat", {"H": cell(RAGGED)})


def pdd(line):
    quick = ["--effort", "quick"] * line.startswith("precode")
    result = CliRunner().invoke(main, [*line.split(), *quick], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def report(line):
    return json.loads(pdd(f"{line} --json"), parse_constant=pytest.fail)


def precoders(design):
    """(subcarrier, user, tx, streams), by the formula of the docs."""
    v_bb = design.v_bb.reshape(-1, *design.v_bb.shape[-3:])
    if design.delays is None:
        return design.v_rf @ v_bb
    seconds = design.delays.repeat(len(design.v_rf) // len(design.delays), 0)
    turns = np.exp(-2j * np.pi * np.multiply.outer(design.settings.frequencies, seconds))
    return (design.v_rf * turns)[:, None] @ v_bb


def textbook_rates(design, h):
    x, rates = precoders(design), []
    for k, u in enumerate(design.u_rf):
        heard = u.conj().T @ h[..., k, None, :, :] @ x
        each = heard @ heard.conj().mT
        total = each.sum(-3) + u.conj().T @ u
        ratio = np.linalg.det(total) / np.linalg.det(total - each[..., k, :, :])
        rates.append(np.log2(ratio.real).mean())
    return np.array(rates)


def test_every_argument_that_can_be_text_is_a_flag():
    flags = {one.name for one in precode_command.params}
    left = set(inspect.signature(precode).parameters) - flags
    assert left == {"h", "blocks", "callback", "below_zero"}


CASES = {
    "max-min": (
        FLAT,
        "--goal max-min --bits 2",
        H,
        lambda d: np.isclose(d.goal_value, min(d.user_rates)),
    ),
    "least power": (FLAT, "--goal least-power --min-rate 0.3,0.5", H, lambda d: d.power < 0.9),
    "sensing": (
        FLAT,
        "--goal sensing:weight=3,angles=-60/0",
        H,
        lambda d: d.goal_value < d.sum_rate,
    ),
    "antennas": (
        FLAT,
        "--antenna-power 20dBm",
        H,
        lambda d: (abs(precoders(d)) ** 2).sum((0, 1, 3)).max() < 0.1 + 1e-9,
    ),
    "streams": (FLAT, "--streams 2,0", H, lambda d: d.streams_served == [2, 0]),
    "auto": (FLAT, "--streams auto --tx-rf 1", H, lambda d: sorted(d.streams_served) == [0, 1]),
    "dynamic": (
        FLAT,
        "--connection dynamic --bits 2",
        H,
        lambda d: ((d.v_rf != 0).sum(1) == 1).all(),
    ),
    "dynamic rx": (FLAT, "--rx-connection dynamic --tx-handler dft", H, lambda d: d.u_rf.all()),
    "codebook": (FLAT, "--tx-handler lab.mat", H, lambda d: np.isin(d.v_rf, BEAMS).all()),
    "delays": (BAND, DELAYED.removeprefix(BAND), WIDE[0], lambda d: d.delays.max() <= 1e-10),
    "samples": (
        "wide.npy --axes sample,subcarrier,user,rx,tx",
        "",
        WIDE,
        lambda d: d.settings.samples == 2,
    ),
    "cells": ("cells.mat --axes user,rx,tx", "--bits 3", H, lambda d: d.u_rf[0, 1, 0] == 0),
}


@pytest.mark.parametrize(("file", "flags", "h", "holds"), CASES.values(), ids=CASES)
def test_from_flags_to_a_file_and_its_evaluation(file, flags, h, holds):
    made = report(f"precode {file} {flags} --out d.mat")
    design, (drop,) = load_design("d.mat"), made["drops"]
    assert holds(design)
    assert drop["user_rates"] == pytest.approx(textbook_rates(design, h), abs=1e-9)
    assert drop["power"] == pytest.approx((abs(precoders(design)) ** 2).sum((1, 2, 3)).mean())
    save_design("d.npz", design)
    again = load_design("d.npz")
    assert again.settings == design.settings
    assert hash(again.settings) == hash(design.settings)
    assert json.loads(json.dumps(attrs.asdict(again.settings))) == made["settings"]
    powers = {name: pytest.approx(drop[name]) for name in ("power", "station_power")}
    assert report("inspect d.npz")["drops"] == [drop | powers]
    assert "Sum rate" in pdd("inspect d.npz")
    for repeated in ("", flags.replace("--tx-rf 1", "--tx-bits inf")):
        (scored,) = report(f"evaluate d.npz {file} {repeated}")["drops"]
        assert (scored["violations"], scored["notes"]) == ([], [])
        for key in ("user_rates", "goal_value", "power", "streams_served"):
            assert scored[key] == pytest.approx(drop[key], abs=1e-6)
    pdd(f"precode {file} --start d.npz --stages baseband --out kept.npz")
    kept = load_design("kept.npz")
    assert kept.settings == design.settings
    for name in ("v_rf", "u_rf", "delays")[: 2 + (design.delays is not None)]:
        np.testing.assert_allclose(getattr(kept, name), getattr(design, name), rtol=1e-9)


def test_an_infeasible_drop_is_an_outcome():
    np.save("drops.npy", [H, H * [[[1]], [[0.03]]]])
    file = "drops.npy --axes drop,user,rx,tx"
    made = report(f"precode {file} --min-rate 0,0.5 --out d.npz")
    assert [drop["short_users"] for drop in made["drops"]] == [[], [1]]
    assert (made["outage"], made["drops"][1]["status"]) == (0.5, "infeasible")
    for text in (pdd("inspect d.npz"), pdd(f"evaluate d.npz {file}")):
        assert "Drop 1 is infeasible: min_rate is not met: user 1 gets" in text
        assert "in 1 of 2 drops" in text
        assert "still feasible" not in text
    assert report(f"evaluate d.npz {file} --min-rate 0")["feasible"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--antenna-power 0.01", "antenna_power is exceeded at 4 of 4"),
        ("--min-rate 0,40", "min_rate is not met: user 1"),
        ("--streams 1,0", "user 1 is sent more streams than allowed: 1 of 0"),
        ("--connection dynamic", "4 of 8 entries on a second RF chain"),
        ("--tx-handler dft", "2 of 2 columns that are not in the codebook"),
        ("--tx-handler lab.mat:beams", "not in the codebook"),
        ("--max-delay 1e-14", "delays are outside 0 to max_delay"),
        ("--delays 1", "needs 2 delay lines for each RF chain, not 1"),
        ("--delays 0", "not 0"),
    ],
)
def test_evaluate_names_the_broken_limit(flags, message):
    (made,) = report(f"precode {DELAYED} --out d.npz")["drops"]
    (scored,) = report(f"evaluate d.npz {BAND} {flags}")["drops"]
    assert [message in one for one in scored["violations"]] == [True]
    assert scored["user_rates"] == pytest.approx(made["user_rates"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--stages baseband", "give it as --start"),
        ("--streams 1,x", "one for each user, or 'auto'"),
        ("--goal maxmin", "max-min"),
        ("--delays 2", "needs frequencies"),
        ("--frequencies lab.mat", "choose one as lab.mat:NAME"),
        ("--frequencies none.csv", "a file that holds them"),
        ("--tx-handler h.npy", "must hold one matrix (antennas, beams)"),
        ("--antenna-power 1,2", "one an antenna"),
    ],
)
def test_bad_flags_name_the_cause(flags, message):
    result = CliRunner().invoke(main, f"precode {FLAT} {flags}".split(), catch_exceptions=False)
    assert result.exit_code
    assert message in result.output


def test_auto_serves_more_users_than_antennas():
    np.save("crowd.npy", WIDE.reshape(-1, 4)[:6])
    (drop,) = report("precode crowd.npy --axes user,tx --streams auto --tx-rf 2")["drops"]
    assert 1 <= sum(drop["streams_served"]) <= 2


def test_functions_are_checked_only_when_given_again():
    asked = {"goal": lambda link: link.rates[0], "below_zero": lambda link: link.power - 0.5}
    save_design("d.npz", precode(H, effort="quick", **asked))
    design = load_design("d.npz")
    unchecked, checked = evaluate(design, H), evaluate(design, H, **asked)
    assert (unchecked.goal_value, len(unchecked.notes)) == (None, 2)
    assert (checked.violations, checked.notes) == ((), ())
    assert checked.goal_value == pytest.approx(design.user_rates[0])
    (broken,) = evaluate(design, H, below_zero={"heat": lambda link: link.power - 0.25}).violations
    assert broken == "below_zero['heat'] is 0.25, above zero"


def test_unspent_power_is_not_rescaled():
    asked = {"goal": "least-power", "min_rate": 1, "snr_db": 10}
    design = precode(H, effort="quick", **asked)
    for given in (design, {"v_rf": design.v_rf, "v_bb": design.v_bb, "u_rf": design.u_rf}):
        result = evaluate(given, H, **asked)
        assert result.user_rates == pytest.approx(textbook_rates(design, H))
        assert (result.feasible, result.notes) == (True, ())
        assert result.goal_value == pytest.approx(-design.power)


def test_another_tools_delays_and_uneven_cells():
    pdd(f"precode {DELAYED} --out d.npz")
    design = load_design("d.npz")
    theirs = {"Frf": design.v_rf, "Fbb": design.v_bb, "Wrf": design.u_rf, "T": design.delays}
    scipy.io.savemat("theirs.mat", theirs)
    scored = report(f"evaluate theirs.mat {DELAYED} --matrix delays=T")
    assert (scored["feasible"], scored["sum_rate"]) == (True, pytest.approx(design.sum_rate))
    with pytest.raises(InputError, match="delays need frequencies"):
        evaluate({"v_rf": design.v_rf, "v_bb": design.v_bb[0], "delays": design.delays}, H)
    design = precode(RAGGED, [1, 2], effort="quick")
    v_bb, u_rf = [design.v_bb[0, :, :1], design.v_bb[1]], [design.u_rf[0, :1], design.u_rf[1]]
    scipy.io.savemat("theirs.mat", {"Frf": design.v_rf, "Fbb": cell(v_bb), "Wrf": cell(u_rf)})
    scored = report("evaluate theirs.mat cells.mat --axes user,rx,tx --streams 1,2")
    assert (scored["feasible"], scored["sum_rate"]) == (True, pytest.approx(design.sum_rate))
    listed = evaluate({"v_rf": design.v_rf, "v_bb": v_bb, "u_rf": u_rf}, RAGGED)
    assert (listed.feasible, listed.sum_rate) == (True, pytest.approx(design.sum_rate))


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
def test_cells_of_users_with_different_antennas(save):
    users = [H[0, :1], H[1], gaussian(RNG, 3, 4)]
    save(Path("c.mat"), {"H": cell(users)})
    loaded = load_channels("c.mat", axes="rx,tx,user", users=[2, 0, 1])
    assert loaded.antennas == (3, 1, 2)
    for h, user in zip(loaded.h, (users[2], users[0], users[1]), strict=True):
        assert np.array_equal(h, np.pad(user, [(0, 3 - len(user)), (0, 0)]))
    assert load_channels("c.mat", axes="user,rx,tx", users=1).antennas is None
    for each, sizes in (("user", [4, 8, 12]), ("drop", 24)):
        squares = abs(load_channels("c.mat", axes="user,rx,tx", normalize=each).h) ** 2
        assert squares.sum((1, 2) if each == "user" else None) == pytest.approx(sizes)
    shown = report("inspect c.mat --axes user,rx,tx")["users"]
    assert [user["antennas"] for user in shown] == [1, 2, 3]
    assert shown[0]["gain_db"] == pytest.approx(10 * np.log10(np.mean(abs(users[0]) ** 2)))
    save(Path("c.mat"), {"H": cell([H[0, :1, :3], H[1]])})
    with pytest.raises(InputError, match="cells differ"):
        load_channels("c.mat", axes="user,rx,tx")


def test_drops_with_samples_and_users_of_different_sizes():
    drops = [[WIDE[n, :, 0, :1], WIDE[n, :, 1]] for n in range(2)]
    alone = [precode(drop, axes="user,sample,rx,tx", effort="quick") for drop in drops]
    cells = np.vstack([cell(drop) for drop in drops])
    scipy.io.savemat("c.mat", {"H": cells})
    axes = "drop,user,sample,rx,tx"
    loaded = load_channels("c.mat", axes=axes)
    assert (loaded.axes, loaded.antennas) == ("drop,sample,user,rx,tx", (1, 2))
    for h, named in ((drops, axes), (cells, axes), (loaded, loaded.axes)):
        for one, other in zip(precode_drops(h, axes=named, effort="quick"), alone, strict=True):
            assert one.settings == other.settings
            assert one.user_rates == pytest.approx(other.user_rates)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_the_stored_design_with_goals_still_opens(suffix):
    design = load_design(Path(__file__).parents[1] / f"files/samples/design_format_2_goals{suffix}")
    own = design.settings
    assert (own.goal, own.min_rate, own.user_streams) == ("max-min", (0.1, 0.2), (2, 1))
    assert (own.samples, own.rx.antennas, design.delays.shape) == (2, (2, 1), (2, 3))
    h = np.exp(1j * np.arange(96).reshape(2, 2, 3, 2, 4) ** 2)
    result = evaluate(design, [h[0], h[1, :, :, :1]], axes="user,sample,subcarrier,rx,tx")
    assert (result.feasible, result.goal_value) == (True, pytest.approx(design.goal_value))


@pytest.mark.parametrize(
    ("arrays", "settings", "message"),
    [
        ({"delays": None}, {}, "it has no delays"),
        ({"delays": np.zeros((1, 4, 2))}, {}, "its settings need"),
        ({}, {"frequencies": [1e9]}, "one a subcarrier"),
        ({}, {"min_rate": [1, 2, 3]}, "min_rate"),
        ({}, {"user_streams": [1]}, "one a user"),
    ],
)
def test_damaged_designs_are_refused(arrays, settings, message):
    pdd(f"precode {DELAYED} --out d.npz")
    with np.load("d.npz") as file:
        changed = {"settings": json.dumps(json.loads(file["settings"].item()) | settings)}
        stored = dict(file) | arrays | changed
    np.savez("d.npz", **{name: value for name, value in stored.items() if value is not None})
    with pytest.raises(InputError, match=message):
        load_design("d.npz")
