"""The six blocks inside the default method: one rule, whoever solves them and whatever the goal."""

import autograd.numpy as anp
import numpy as np
import pytest

import pdd
from judge import assert_honest
from links import channel, wide_channel
from pdd_precoding import precode

H = channel()
ASKED = [
    {"goal": "max-min"},
    {"goal": "proportional-fair", "bits": 2},
    {"goal": "least-power", "min_rate": 1.0},
    {"min_rate": 2.5},
    {"antenna_power": 0.8},
    {"goal": "energy-efficiency"},
    {"connection": "dynamic"},
]


def row(design, name):
    return next(stage for stage in design.stages if stage.name == name)


@pytest.mark.parametrize("effort", ["quick", "normal"])
@pytest.mark.parametrize(
    "asked",
    [{}, {"bits": 2}, {"snr_db": 25}, {"snr_db": -15}, {"antenna_power": 1 / 12}],
    ids=str,
)
def test_they_run_unasked_and_gain(asked, effort):
    design = precode(H, 2, effort=effort, **asked)
    assert not row(design, "blocks").skipped
    assert row(design, "blocks").sum_rate > 1.002 * row(design, "start").sum_rate


@pytest.mark.parametrize("asked", [{}, {"bits": 2}, {"goal": "max-min"}], ids=str)
def test_naming_our_own_solver_changes_nothing(asked):
    usual, named = (precode(H, blocks=blocks, **asked) for blocks in (None, "compiled"))
    assert [one.sum_rate for one in usual.stages] == [one.sum_rate for one in named.stages]
    assert np.array_equal(usual.v_bb, named.v_bb)


def test_a_swap_is_used_on_a_band_that_is_subsampled_too():
    h = np.repeat(wide_channel(users=2, rx=2, tx=6, subcarriers=2), 64, 0)
    usual, named = (
        precode(h, axes="subcarrier,user,rx,tx", effort="quick", blocks=blocks)
        for blocks in (None, "compiled")
    )
    assert usual.stages[-1].name == "baseband"
    assert usual.sum_rate == named.sum_rate


@pytest.mark.parametrize("asked", ASKED, ids=str)
def test_a_swapped_block_works_under_any_goal(asked):
    asked, calls = {"power": 10.0, **asked}, []

    def fit(state, penalty):
        calls.append(state.v_bb.shape)
        return np.linalg.pinv(state.v_rf) @ (state.x + penalty.rho * penalty.duals["precoder"])

    design = precode(H, blocks={"v_bb": fit}, effort="quick", **asked)
    assert_honest(design, H, **asked)
    assert set(calls) == {(1, 3, 3)}
    ours = row(precode(H, effort="quick", **asked), "blocks")
    assert row(design, "blocks").sum_rate == pytest.approx(ours.sum_rate, rel=1e-6)
    assert ours.sum_rate > row(design, "start").sum_rate


@pytest.mark.parametrize("method", ["pdd", "pdd-paper"])
@pytest.mark.parametrize(
    ("name", "block", "asked"),
    [
        ("v_rf", lambda state, penalty: 1.1 * state.v_rf, {}),
        ("u_rf", lambda state, penalty: np.exp(0.3j) * state.u_rf, {"bits": 2}),
        ("x", lambda state, penalty: 3 * state.x, {}),
    ],
)
def test_a_block_that_leaves_its_set_is_blamed(name, block, asked, method):
    with pytest.raises(pdd.BlockError, match="left its set") as raised:
        precode(H, method=method, blocks={name: block}, **asked)
    assert raised.value.block == name


def test_a_swapped_block_keeps_its_notes():
    seen = []

    class Counting:
        def __call__(self, state, penalty):
            return state.v_rf

        def noting(self, state, penalty, note):
            seen.append(note)
            return state.v_rf, (note or 0) + 1

    precode(H, blocks={"v_rf": Counting()}, stages="start,blocks")
    assert seen[:2] == [None, 1]


def test_stages_with_nothing_to_do_are_skipped():
    def skipped(**asked):
        return [stage.name for stage in precode(H, **asked).stages if stage.skipped]

    assert skipped() == ["harden"]
    assert skipped(tx_handler="dft", effort="quick") == ["blocks", "harden"]
    assert skipped(tx_rf=6, rx_rf=2) == ["blocks", "harden", "refine", "polish"]


def test_a_stage_is_known_by_what_it_declares_not_by_its_name():
    def baseband(system, options, solution):
        return solution

    assert precode(H, stages=[baseband, "refine"]).sum_rate > 0
    names = ["start", "blocks", "refine"]
    objects = [pdd.lookup("stage", name, "precoding") for name in names]
    assert precode(H, stages=names).sum_rate == precode(H, stages=objects).sum_rate


@pytest.mark.parametrize("method", ["pdd", "digital"])
@pytest.mark.parametrize(
    "asked",
    [
        {"goal": "max-min", "weights": [2, 3, 4]},
        {"goal": "proportional-fair", "weights": [2, 3, 4]},
        {"goal": "least-power", "min_rate": 1.0},
        {"goal": lambda link: 1e3 * anp.sum(link.rates) - 10 * link.power},
        {"min_rate": 2.5},
        {"antenna_power": 0.8},
        {"noise": 1e12},
    ],
    ids=lambda asked: ",".join(asked),
)
def test_the_history_is_minus_the_goal_throughout(asked, method):
    design = precode(H, power=10, method=method, **asked)
    unit = 1 if "goal" in asked else np.log(2)
    shares = -design.history.steps.objective / (unit * design.goal_value)
    assert -design.history.objective[-1] == pytest.approx(unit * design.goal_value, rel=5e-3)
    # Every step lies between an early design and the last, by less than bits and nats differ.
    early = precode(H, power=10, stages=["start", "blocks"], **asked).goal_value / design.goal_value
    assert np.log(2) * min(early, 1) < shares.min() <= shares.max() < max(early, 1) / np.log(2)
