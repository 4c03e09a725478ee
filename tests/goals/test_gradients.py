"""The search's gradients against finite differences."""

import autograd.numpy as anp
import numpy as np
import pytest

import pdd
from draws import gaussian
from pdd_precoding import Solution, precode, takes
from pdd_precoding.search.cost import Cost
from pdd_precoding.search.variables import DIGITAL, HYBRID

BAND = {"delays": 2, "max_delay": 1e-10, "carrier": 1e11, "bandwidth": 1e10}
CASES = {
    "floors": {"min_rate": [0.5, 2.0]},
    "max-min": {"goal": "max-min", "weights": [1, 2]},
    "proportional-fair": {"goal": "proportional-fair", "weights": [1, 2]},
    "least-power": {"goal": "least-power", "min_rate": 1.0},
    "antennas": {"antenna_power": np.linspace(0.1, 0.5, 6)},
    "sensing": {"goal": "sensing:angles=-20/30"},
    "energy-efficiency": {"goal": "energy-efficiency"},
    "below_zero": {"below_zero": lambda link: anp.real(link.x[0, 0, :2]) * link.rates - link.power},
    "delays": BAND,
    "delays on a grid": {"bits": 2, "antenna_power": 0.3, "connection": "subarray", **BAND},
}


def system_of(h, **asked):
    """What a method would be given."""
    seen = []

    @takes("goals or limits", "samples", "delay lines", "stations")
    def spy(system, options):
        seen.append(system)
        return Solution(v_rf=None, v_bb=np.ones(system.baseband_shape(6)), u_rf=None)

    name = pdd.register(methods={"precoding.spy": spy})
    try:
        precode(h, axes="station,sample,subcarrier,user,rx,tx", method="spy", power=3, **asked)
    finally:
        pdd.unregister(name)
    return seen[0]


@pytest.mark.parametrize("digital", [False, True], ids=["hybrid", "digital"])
@pytest.mark.parametrize(
    ("case", "stations", "samples"),
    [
        (case, stations, samples)
        for case in CASES
        for stations, samples in [(1, 1), (1, 2), (2, 1)]
        if stations == 1 or "delays" not in case
    ],
)
def test_the_lagrangians_gradient(case, stations, samples, digital):
    rng = np.random.default_rng(0)
    system = system_of(
        gaussian(rng, stations, samples, 2, 2, 3, 6), tx_rf=3, rx_rf=2, **CASES[case]
    )
    cost = Cost(system, DIGITAL if digital else HYBRID)

    def like(one):
        return gaussian(rng, *one.shape) if np.iscomplexobj(one) else rng.normal(size=one.shape)

    values = {name: like(one) for name, one in cost.like.items()}
    _, gradient, constraints = cost(**values)
    duals = {name: rng.normal(size=np.shape(one)) for name, one in constraints.items()}

    def lagrangian(**changed):
        value, _, constraints = cost(**values | changed)
        return 0.7 * value + sum(np.vdot(duals[name], one) for name, one in constraints.items())

    slopes = gradient(0.7, duals)
    for name, value in values.items():
        step = 1e-6 * like(value)
        change = (lagrangian(**{name: value + step}) - lagrangian(**{name: value - step})) / 2
        assert np.vdot(slopes[name], step).real == pytest.approx(change, rel=1e-5, abs=1e-12), name
