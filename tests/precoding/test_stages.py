"""The default method's stages, as a user or a plugin meets them."""

import time

import numpy as np
import pytest
from attrs import evolve

import pdd
from draws import gaussian
from links import assert_sound, channel, full_power_rate, wide_channel
from pdd_precoding import precode

H = channel()
ALL = ["start", "blocks", "harden", "refine", "polish"]


def names(design):
    return [stage.name for stage in design.stages]


def scramble(system, options, solution):
    rng = np.random.default_rng(options.seed)
    fresh = {key: gaussian(rng, *getattr(solution, key).shape) for key in ("v_rf", "v_bb", "u_rf")}
    return evolve(solution, **fresh)


def silence(system, options, solution):
    return evolve(solution, v_rf=0 * solution.v_rf, v_bb=0 * solution.v_bb)


@pytest.mark.parametrize("bits", [None, 2])
def test_the_default_is_the_five_named_stages(bits):
    usual, named = (precode(H, bits=bits, stages=stages) for stages in (None, ",".join(ALL)))
    assert names(usual) == names(named) == ALL
    assert usual.sum_rate == named.sum_rate == pytest.approx(usual.stages[-1].sum_rate)
    assert usual.stages[-1].iterations == len(usual.history)
    assert np.diff([stage.sum_rate for stage in usual.stages]).min() > -1e-9


@pytest.mark.parametrize("hardware", [{}, {"bits": 1}, {"bits": 2, "connection": "subarray"}])
@pytest.mark.parametrize(
    "stages",
    [
        [],
        *([name] for name in ALL),
        ALL[::-1],
        ["blocks", "blocks"],
        [scramble],
        ["start", scramble, "refine"],
        [*ALL, scramble],
        ["start", silence],
        [silence, *ALL[1:]],
    ],
)
def test_any_list_ends_feasible(stages, hardware):
    design = precode(H, stages=stages, effort="quick", **hardware)
    assert_sound(design, H, hardware.get("bits"))
    assert np.count_nonzero(design.v_rf) == (12 if "connection" in hardware else 36)
    assert names(design) == [getattr(stage, "__name__", stage) for stage in stages]
    if stages:
        assert design.stages[-1].sum_rate == pytest.approx(design.sum_rate, abs=1e-9)


@pytest.mark.parametrize("settings", [{}, {"bits": 2}, {"weights": [3, 1, 2], "noise": [1, 2, 4]}])
def test_each_row_is_the_rate_of_what_the_next_stage_gets(settings):
    h, judged = wide_channel(), []
    noise = np.sqrt(settings.get("noise", [1, 1, 1]))[:, None, None]

    def judge(system, options, solution):
        v_bb = np.stack(np.split(solution.v_bb, 3, -1), 1)
        judged.append(full_power_rate(h / noise, solution.v_rf, v_bb, solution.u_rf, np.ones(3)))
        return solution

    stages = [stage for name in ALL for stage in (name, judge)]
    design = precode(h, 2, axes="subcarrier,user,rx,tx", stages=stages, effort="quick", **settings)
    assert [stage.sum_rate for stage in design.stages] == pytest.approx(np.repeat(judged, 2))
    assert design.sum_rate == pytest.approx(judged[-1])


def test_a_plugin_adds_a_stage_and_a_function_may_call_a_built_in_one():
    def again(system, options, solution):
        return pdd.lookup("stage", "polish", "precoding")(system, options, solution)

    name = pdd.register(stages={"precoding.again": again})
    try:
        by_name = precode(H, stages="start,again")
    finally:
        pdd.unregister(name)
    assert names(by_name) == ["start", "again"]
    assert by_name.sum_rate == precode(H, stages=["start", again]).sum_rate
    assert by_name.sum_rate > by_name.stages[0].sum_rate


def test_a_stage_replaces_the_start_and_what_it_returns_is_kept():
    wanted = precode(H, bits=2, method="pdd-paper")

    def recall(system, options, solution):
        return evolve(
            solution, v_rf=wanted.v_rf, v_bb=np.hstack(wanted.v_bb)[None], u_rf=wanted.u_rf
        )

    design = precode(H, bits=2, stages=[recall, "polish"])
    assert design.stages[0].sum_rate == pytest.approx(wanted.sum_rate)
    assert design.sum_rate >= wanted.sum_rate - 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_an_idle_block_shows_in_its_row(seed):
    ours, idle = (
        precode(channel(seed), 2, blocks={"v_rf": block}, effort="quick").stages[1]
        for block in ("compiled", lambda state, penalty: state.v_rf)
    )
    assert ours.name == idle.name == "blocks"
    assert idle.sum_rate < 0.995 * ours.sum_rate


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"stages": "start,polish", "blocks": "numpy"}, "leaves out"),
        ({"stages": [], "order": "cyclic"}, "leaves out"),
        ({"stages": "start", "rule": "switch"}, "leaves out"),
        ({"stages": "start", "method": "pdd-paper"}, "does not take stages"),
        ({"stages": "start", "method": "digital"}, "does not take stages"),
        ({"stages": "start,polsh"}, "polsh.*polish"),
        ({"stages": ["start", 3]}, "names or functions"),
        ({"stages": {"start"}}, "names or functions"),
    ],
)
def test_choices_that_cannot_take_effect_are_refused(settings, words):
    with pytest.raises((pdd.InputError, pdd.NotApplicable), match=words):
        precode(H, **settings)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda solution: None, "returned a NoneType, not a Solution"),
        (lambda solution: evolve(solution, v_rf=solution.v_rf.T), r"v_rf shape \(3, 12\)"),
        (lambda solution: evolve(solution, u_rf=None), "u_rf"),
        (lambda solution: evolve(solution, v_bb=solution.v_bb * np.nan), "v_bb with NaN"),
    ],
)
def test_a_bad_answer_names_its_stage(spoil, words):
    def mine(system, options, solution):
        return spoil(solution)

    with pytest.raises(pdd.PluginError, match=f"stage 'mine' .*{words}"):
        precode(H, stages=["start", mine])


def test_a_stage_is_told_the_time_left_and_a_spent_limit_is_reported():
    left = []

    def dawdle(system, options, solution):
        left.append(options.time_limit)
        time.sleep(options.time_limit + 0.01)
        return solution

    design = precode(H, bits=2, stages=["start", dawdle, *ALL[1:]], time_limit=0.05)
    assert len(left) == 1
    assert 0 <= left[0] < 0.05
    assert design.status == "time_limit"
    assert_sound(design, H, 2)


@pytest.mark.parametrize("stages", [None, "start,blocks", "start,harden,polish"])
def test_a_callback_ends_the_search(stages):
    seen = []
    design = precode(H, bits=2, stages=stages, callback=lambda now: seen.append(now) or True)
    assert (design.status, len(seen)) == ("stopped", 1)
    assert_sound(design, H, 2)


def test_a_design_changed_after_polishing_is_scored_afresh():
    def spoilt(system, options, solution):
        turned = solution.v_rf.copy()
        turned[0] *= -1
        return evolve(solution, v_rf=turned)

    stages = ["start", "harden", "polish"]
    assert precode(H, bits=2, stages=stages).single_change_gain == 0
    assert precode(H, bits=2, stages=[*stages, spoilt]).single_change_gain > 0
