"""Bits beside continuous variables, in physical units, against enumeration."""

import itertools

import autograd.numpy as np
import numpy
import pytest
from numpy.random import default_rng
from scipy import optimize

import pdd
from draws import gaussian
from pdd_blocks import Binary, Box, OneOf, Simplex

pytestmark = pytest.mark.filterwarnings("error")


def water_filled(gains, power):
    """The most of sum log2(1 + gain p)."""
    floors = np.sort(1 / gains)
    level = ((power + np.cumsum(floors)) / np.arange(1, len(floors) + 1)).min()
    return np.sum(np.log2(np.maximum(level * gains, 1)))


# Each gives the arguments of `minimize`, and the best objective over all choices.


def subcarriers(rng):
    """Each of five goes to one of three users, who have their own power."""
    gains = 1e-11 * rng.exponential(size=(5, 3)) / 1e-13
    best = max(
        sum(water_filled(gains[np.equal(owners, k), k], 0.2) for k in set(owners))
        for owners in itertools.product(range(3), repeat=5)
    )
    return {
        "objective": lambda x, p: -180e3 * np.sum(x * np.log2(1 + gains * p)),
        "start": {"x": np.full((5, 3), 1 / 3), "p": np.full((5, 3), 0.04)},
        "sets": {"x": Binary(), "p": Box(0)},
        "equal": lambda x: np.sum(x, axis=1) - 1,
        "below_zero": lambda p: np.sum(p, axis=0) - 0.2,
    }, -180e3 * best


def servers(rng):
    """Six tasks choose one of two servers, and share its cycles. The shares follow their roots."""
    cycles, speeds = rng.uniform(1e8, 9e8, 6), np.array([4e9, 7e9])
    sending = rng.uniform(0.02, 0.4, (6, 2))
    best = min(
        np.sum(x * sending) + np.sum((np.sqrt(cycles) @ x) ** 2 / speeds)
        for x in map(np.array, itertools.product(np.eye(2), repeat=6))
    )
    return {
        "objective": lambda x, f: np.sum(x * (sending + cycles[:, None] / f)),
        "start": {"x": np.full((6, 2), 0.5), "f": np.full((6, 2), 5e8)},
        "sets": {"x": OneOf(np.eye(2), axis=1), "f": Box(1e3)},
        "below_zero": lambda f: np.sum(f, axis=0) - speeds,
    }, best


def sleeping_stations(rng):
    """Stations cost 1 W while they are on, and together must bring a user 20 dB."""
    h, floor = 1e-6 * abs(gaussian(rng, 6)), 100 * 1e-13

    def cost(on):
        strengths = h[list(on)] ** 2
        if np.sqrt(strengths).sum() * np.sqrt(2) < np.sqrt(floor):
            return np.inf
        amplitudes = lambda level: np.minimum(level * np.sqrt(strengths), np.sqrt(2))  # noqa: E731
        level = optimize.brentq(lambda t: amplitudes(t) @ np.sqrt(strengths) - floor**0.5, 0, 1e12)
        return len(on) + np.sum(amplitudes(level) ** 2)

    best = min(cost(on) for n in range(1, 7) for on in itertools.combinations(range(6), n))
    return {
        "objective": lambda on, w: np.sum(on + w**2),
        "start": {"on": np.ones(6), "w": np.ones(6)},
        "sets": {"on": Binary()},
        "below_zero": [lambda w: floor - (h @ w) ** 2, lambda on, w: w**2 - 2 * on],
    }, best


def fair_slots(rng):
    """Seven slots for three users, whose least mean rate counts."""
    rates = 1e6 * rng.exponential(size=(7, 3))
    best = max(
        np.min(np.sum(np.array(x) * rates, axis=0)) for x in itertools.product(np.eye(3), repeat=7)
    )
    return {
        "objective": lambda x: -np.min(np.sum(x * rates, axis=0)),
        "start": {"x": np.full((7, 3), 1 / 3)},
        "sets": {"x": OneOf(np.eye(3), axis=1)},
    }, -best


def pairing(rng):
    """Five users pair with five channels, under one total power."""
    gains = 1e-12 * rng.exponential(size=(5, 5)) / 1e-13
    best = max(water_filled(gains[range(5), k], 1) for k in itertools.permutations(range(5)))
    return {
        "objective": lambda x, p: -np.sum(x * np.log2(1 + gains * p[:, None])),
        "start": {"x": np.full((5, 5), 0.2), "p": np.full(5, 0.2)},
        "sets": {"x": Binary(), "p": Box(0)},
        "equal": [lambda x: np.sum(x, axis=0) - 1, lambda x: np.sum(x, axis=1) - 1],
        "below_zero": lambda p: np.sum(p) - 1,
    }, -best


def warehouses(rng):
    """Two kinds of bits that constrain each other."""
    opening, serving = rng.uniform(1, 3, 4), rng.uniform(0, 3, (6, 4))
    best = min(
        opening[list(some)].sum() + serving[:, list(some)].min(1).sum()
        for n in range(1, 5)
        for some in itertools.combinations(range(4), n)
    )
    return {
        "objective": lambda x, y: opening @ y + np.sum(serving * x),
        "start": {"x": np.zeros((6, 4)), "y": np.zeros(4)},
        "sets": {"x": Binary(), "y": Binary()},
        "equal": lambda x: np.sum(x, axis=1) - 1,
        "below_zero": lambda x, y: x - y,
    }, best


CASES = [subcarriers, servers, sleeping_stations, fair_slots, pairing, warehouses]


@pytest.mark.parametrize("case", CASES)
def test_the_answer_is_feasible_and_near_the_best_choice(case):
    losses = []
    for seed in range(2):
        formula, best = case(default_rng(seed))
        result = pdd.minimize(**formula)
        assert (result.status, result.violation <= 1e-6) == ("converged", True)
        losses.append((result.objective - best) / abs(best))
    assert -1e-5 <= min(losses) <= np.mean(losses) <= 0.02


def offloading(rng):
    """The worst delay of six users. At a server's share of zero, its formula has a pole."""
    cycles, upload = rng.uniform(2e8, 1e9, 6), rng.uniform(0.02, 0.2, 6)
    local, server = cycles / rng.uniform(0.5e9, 1.5e9, 6), 5e9

    def worst(sent):
        def spare(delay):
            return server - np.sum(cycles[sent] / (delay - upload[sent]))

        remote = optimize.brentq(spare, upload[sent].max() + 1e-9, 1e4) if sent.any() else 0
        return max([remote, *local[~sent]])

    return {
        "objective": lambda x, f: np.max((1 - x) * local + x * (upload + cycles / (f + 1))),
        "start": {"x": np.ones(6), "f": np.full(6, server / 6)},
        "sets": {"x": Binary(), "f": Simplex(server)},
    }, min(worst(numpy.array(sent)) for sent in itertools.product([False, True], repeat=6))


def test_a_pole_inside_a_kink_does_not_hide_better_choices():
    cases = [offloading(default_rng(seed)) for seed in range(8)]
    assert np.mean([pdd.minimize(**one).objective / best for one, best in cases]) < 1.01


@pytest.mark.parametrize("case", [offloading, warehouses])
def test_the_steps_follow_the_best_choice_so_far(case):
    result = pdd.minimize(**case(default_rng(0))[0])
    steps = result.history.steps
    assert len(steps) > len(result.history) + 3
    assert (numpy.diff(steps.seconds) >= 0).all()
    assert (numpy.diff(steps.objective[1:]) <= 1e-3).all()
    assert steps.objective[-1] == pytest.approx(result.objective)


def test_the_continuous_variables_are_solved_again_for_the_final_choice():
    rng = default_rng(0)
    gains = 1e-12 * default_rng(0).exponential(size=(5, 5)) / 1e-13
    result = pdd.minimize(**pairing(rng)[0])
    assert -result.objective == pytest.approx(water_filled(gains[result.x["x"] == 1], 1), rel=1e-5)


def test_rounding_keeps_equalities_that_no_single_change_can():
    sizes = numpy.array([3.0, 5, 7, 11, 13, 17, 19, 23])
    result = pdd.minimize(
        lambda x: np.sum((x - 0.5) ** 2) + x[0],
        {"x": np.zeros(8)},
        equal=lambda x: sizes @ x - 46,
        sets={"x": Binary()},
    )
    assert (result.status, sizes @ result.x["x"]) == ("converged", 46)


def test_bits_that_cannot_meet_a_constraint_are_infeasible():
    result = pdd.minimize(
        lambda x: x[0],
        {"x": np.zeros(3)},
        equal={"half": lambda x: np.sum(x) - 1.5},
        sets={"x": Binary()},
    )
    assert result.status == "infeasible"
    assert "'half' is missed by 0.5" in result.message


def test_the_message_names_each_constraint_that_the_answer_misses():
    limits = {"floor": lambda x: 3 - x[0], "budget": lambda x: x[0] - 1, "loose": lambda x: -x[1]}
    result = pdd.minimize(lambda x: x @ x, {"x": np.ones(2)}, below_zero=limits)
    assert result.status == "infeasible"
    assert [f"'{name}' is missed" in result.message for name in limits] == [True, True, False]
