"""`converged` means solved: on other people's problems, in their units, with every default."""

import numpy as np
import pytest
from scipy.optimize import minimize

import pdd
from engine import families
from engine.families import FAMILIES, in_units, posed, scaled_dual

UNITS = [(1, 1), (1e-6, 1e3), (1e6, 1e-3), (1e-6, 1e-3), (1e6, 1e3)]
ORDERS = ["shuffled", "random-block", "cyclic", lambda count, rng: [int(rng.integers(count))]]


def solved(result, best, worth=1.0):
    """What `Stop` promises: each part of the objective's error is within 1e-6, to first order."""
    return result.status == "converged" and abs(result.objective / worth - best) <= 2e-6 * abs(best)


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_known_optima_are_reached_in_any_units(family, units):
    problem, best = family(np.random.default_rng(100 + UNITS.index(units)))
    assert solved(pdd.solve(in_units(problem, *units)), best, units[0])


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", [families.rank_one, families.polyhedron])
def test_every_order_will_do_even_one_that_skips_blocks(family, order):
    problem, best = family(np.random.default_rng(7))
    assert solved(pdd.solve(in_units(problem, 1e-4, 1), order=order), best, 1e-4)


def test_one_sweep_an_iteration_is_admm_with_a_balanced_penalty():
    problem, best = families.nonnegative_fit(np.random.default_rng(3))
    stop = pdd.Stop(sweeps=1, iterations=500)
    assert solved(pdd.solve(in_units(problem, 1e-4, 1), stop=stop), best, 1e-4)


def shallow(worth=1e-3, offset=0.0):
    return posed(
        {"x": 101.0, "z": 101.0},
        objective=lambda s: offset + worth * (s.x - 1) ** 2,
        couplings={"copy": lambda s: s.x - s.z},
        blocks={
            "x": lambda s, p: (2 * worth * p.rho + s.z - scaled_dual(p)) / (2 * worth * p.rho + 1),
            "z": lambda s, p: s.x + scaled_dual(p),
        },
    )


@pytest.mark.parametrize(("worth", "offset"), [(1e-3, 0), (1e-3, 1e6), (1e-20, 0), (1e9, -5)])
def test_a_shallow_objective_is_followed_to_its_end(worth, offset):
    result = pdd.solve(shallow(worth, offset))
    assert (result.status, result.state.x) == ("converged", pytest.approx(1, abs=1e-6))


@pytest.mark.parametrize("rule", ["switch", "update-both", "penalty-only"])
@pytest.mark.parametrize("worth", [1e-3, 1e-8, 1e-20])
def test_a_frozen_run_is_stalled_unless_the_test_is_off(rule, worth):
    frozen = pdd.solve(shallow(worth), rule=rule)
    assert frozen.state.x > 2
    assert frozen.status == "stalled"
    assert pdd.solve(shallow(worth), rule=rule, stop=pdd.Stop(optimality=np.inf)).status == (
        "converged"
    )


def test_a_start_at_the_optimum_converges():
    problem, best = families.zero_multiplier(np.random.default_rng(0))
    assert solved(pdd.solve(problem, start=pdd.solve(problem).state), best)


@pytest.mark.parametrize("worth", [0, 1e-6, 1, 1e6])
@pytest.mark.parametrize(("gap", "status"), [(0, "converged"), (0.01, "infeasible")])
def test_two_intervals_meet_or_do_not(worth, gap, status):
    problem = families.split(
        3.0,
        -3.0,
        lambda s: worth * s.x,
        lambda v, rho: max(v - rho * worth, 1 + gap),
        lambda v, rho: min(v, 1.0),
    )
    assert pdd.solve(problem).status == status


@pytest.mark.parametrize("snr", [1, 100])
def test_a_relay_ends_where_nothing_is_uphill(snr):
    problem, rate = families.relay(np.random.default_rng(0), snr)
    result = pdd.solve(problem)
    reals = np.r_[result.state.v, result.state.f].ravel().view(float)
    climbed = minimize(lambda x: -rate(*x.view(complex).reshape(2, 3, 3)), reals)
    assert solved(result, climbed.fun)


def test_the_default_rule_takes_a_plain_list_as_any_rule_does():
    penalty, h = pdd.Penalty(0.5, {"c": np.ones(1)}), {"c": np.array([2.0])}
    fell, stuck = (pdd.Adaptive()(penalty, h, [1.0, last]) for last in (0.4, 0.6))
    assert (fell.rho, stuck.rho, fell.duals["c"][0], stuck.duals["c"][0]) == (0.5, 0.25, 5, 5)
