"""Analog matrices from a few subcarriers or samples, against a search on all of them."""

import numpy as np
import pytest

from draws import gaussian
from judge import assert_honest
from pdd_precoding import clustered_channel, precode

WIDE = {"axes": "subcarrier,user,rx,tx"}
ON_ALL = ["start", "blocks", "harden", "refine", "polish"]
H = clustered_channel(users=2, rx=4, tx=16, subcarriers=160, seed=3)


@pytest.mark.parametrize(
    "asked",
    [{}, {"power": 0.03}, {"power": 1e-9}, {"power": 1e3, "weights": [3, 1]}, {"streams": [2, 1]}],
    ids=str,
)
def test_a_few_subcarriers_do_as_well_as_all(asked):
    design, whole = (precode(H, **WIDE, **asked, stages=stages) for stages in (None, ON_ALL))
    assert_honest(design, H, **WIDE, **asked)
    assert design.goal_value > 0.995 * whole.goal_value


def test_a_smooth_band_is_thinned_and_keeps_its_grid():
    design = precode(H, bits=2, **WIDE)
    assert_honest(design, H, bits=2, **WIDE)
    assert design.stages[-1].name == "baseband"
    assert design.stages[-1].sum_rate == pytest.approx(design.sum_rate)


def test_unrelated_subcarriers_are_all_used():
    h = gaussian(np.random.default_rng(0), 128, 2, 2, 8)
    assert precode(h, **WIDE).stages[-1].name == "polish"


def test_thorough_is_no_worse():
    small = H[:128, :, :2, :4]
    normal, thorough = (precode(small, effort=effort, **WIDE) for effort in ("normal", "thorough"))
    assert thorough.sum_rate >= normal.sum_rate - 1e-9


@pytest.mark.parametrize("asked", [{}, {"bits": 3}, {"weights": [3, 1]}], ids=str)
def test_a_few_samples_do_as_well_as_all(asked):
    errors = np.random.default_rng(0).normal(0, 0.01, (160, 2, 1, 1))
    h, asked = H[0] * np.exp(1j * errors * np.arange(16)), {"axes": "sample,user,rx,tx", **asked}
    design, whole = (precode(h, **asked, stages=stages) for stages in (None, ON_ALL))
    assert_honest(design, h, **asked)
    assert design.stages[-1].name == "baseband"
    assert design.goal_value > 0.995 * whole.goal_value


def test_unrelated_samples_are_all_used():
    h = gaussian(np.random.default_rng(0), 128, 2, 2, 8)
    assert precode(h, axes="sample,user,rx,tx").stages[-1].name == "polish"


def test_quick_stays_near_normal_across_a_band():
    bands = [clustered_channel(subcarriers=16, seed=seed) for seed in range(12)]
    quick, normal = (
        np.array([precode(h, 2, effort=effort, **WIDE).sum_rate for h in bands])
        for effort in ("quick", "normal")
    )
    # It loses 0.4% on a typical channel, and 5% or so on one in ten.
    assert np.median(quick / normal) > 0.987
    assert quick.mean() > 0.975 * normal.mean()
