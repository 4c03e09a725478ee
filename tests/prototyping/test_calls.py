"""How many gradients `minimize` takes, from a cold start and from an earlier result."""

import autograd.numpy as anp
import numpy as np
import pytest
from autograd.extend import defvjp, primitive
from numpy.random import default_rng

import pdd
from draws import gaussian
from pdd_blocks import Ball, Box, Discrete, Rates
from prototyping.hock_schittkowski import CASES

pytestmark = pytest.mark.filterwarnings("error")


def counted(objective, start, **options):
    """The result, and how many gradients of the objective it took."""
    calls = []
    noted = primitive(lambda x: x)
    defvjp(noted, lambda *_: lambda weights: calls.append(1) or weights)
    result = pdd.minimize(lambda x: objective(noted(x)), start, **options)
    assert result.status == "converged"
    return result, len(calls)


def power(x):
    return anp.sum(abs(x) ** 2)


def shortfall(h, x):
    heard = abs(h @ x) ** 2
    return 10 * (anp.sum(heard, axis=1) - anp.diag(heard) + 1) - anp.diag(heard)


FORMULAS = {
    "unconstrained": lambda h: (lambda x: power(x) - Rates(h @ x).total, {}),
    "ball": lambda h: (lambda x: -Rates(h @ x).total, {"sets": {"x": Ball(3)}}),
    "constrained": lambda h: (power, {"below_zero": lambda x: shortfall(h, x)}),
    "derived": lambda h: (
        lambda x: power(h @ x - np.eye(3)),
        {"equal": lambda x, z: x - z, "sets": {"z": Ball(0.3)}, "blocks": "derive"},
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_an_earlier_result_halves_the_steps_on_a_channel_that_moved(name):
    calls = np.zeros(2)
    for rng in map(default_rng, range(3)):
        h, x = gaussian(rng, 3, 6), gaussian(rng, 6, 3)
        start = {"x": x, "z": x} if name == "derived" else {"x": x}
        objective, options = FORMULAS[name](h)
        earlier = pdd.minimize(objective, start, **options)
        objective, options = FORMULAS[name](h + 0.01 * gaussian(rng, 3, 6))
        (cold, many), (warm, few) = (counted(objective, one, **options) for one in (start, earlier))
        assert warm.objective == pytest.approx(cold.objective, rel=1e-5)
        checks = counted(objective, warm, **options)[1]  # which no start can save
        calls += few - checks, many - checks
    assert calls[0] < calls[1] * (0.6 if name == "derived" else 0.5)


def test_the_median_of_calls_on_hock_schittkowski():
    def calls(case):
        def unpacked(function):
            return function and (lambda x: anp.array(function(*x)))

        return counted(
            unpacked(case.objective),
            {"x": np.array(case.start, float)},
            equal=unpacked(case.equal),
            below_zero=unpacked(case.below_zero),
            sets=case.bounds and {"x": Box(*case.bounds)},
        )[1]

    assert np.median([calls(case) for case in CASES.values()]) <= 125


@pytest.fixture(scope="module")
def earlier():
    return pdd.minimize(power, {"x": np.ones(3)}, equal=lambda x: x[:2] - 1)


@pytest.mark.parametrize("blocks", [None, "derive"])
def test_constraints_sets_and_blocks_may_change(earlier, blocks):
    options = {"below_zero": lambda x: 2 - x[0], "sets": {"x": Box(0.5)}, "blocks": blocks}
    assert counted(power, earlier, **options)[0].x["x"] == pytest.approx([2, 0.5, 0.5], 1e-5)


def test_an_earlier_discrete_answer_is_not_lost():
    h, sets = gaussian(default_rng(0), 3, 8), {"x": Discrete(2)}
    cold, many = counted(lambda x: -power(h @ x), {"x": np.ones(8)}, sets=sets)
    warm, few = counted(lambda x: -power(h @ x), cold, sets=sets)
    assert warm.objective <= cold.objective
    assert few < many / 2


@pytest.mark.parametrize(
    ("objective", "options", "words"),
    [
        (power, {"equal": lambda x: x - 1}, r"duals of shape \(2,\) for 'equal', which has \(3,\)"),
        (lambda x, y: power(x - y), {}, "'y'"),
        (power, {"sets": {"x": Box(np.zeros(4))}}, r"\(4,\) but its variable \(3,\)"),
    ],
)
def test_a_result_that_does_not_fit_is_refused(earlier, objective, options, words):
    with pytest.raises(pdd.InputError, match=words):
        pdd.minimize(objective, earlier, **options)


def test_a_constraint_may_turn_real_or_into_an_inequality():
    first = pdd.minimize(power, {"x": np.ones(2, complex)}, equal={"c": lambda x: x - 1 - 1j})
    real = {"c": lambda x: anp.real(x) - 1}
    assert counted(power, first, equal=real)[0].x["x"] == pytest.approx([1, 1], abs=1e-5)
    assert counted(power, first, below_zero=real)[0].x["x"] == pytest.approx([0, 0], abs=1e-5)
