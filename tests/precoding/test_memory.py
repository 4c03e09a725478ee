"""A study makes thousands of designs, so each must let go of its channels at once."""

import gc

import pytest

from links import channel
from pdd_precoding import System, precode


@pytest.mark.parametrize(
    "asked",
    [
        {},
        {"bits": 2},
        {"method": "digital"},
        {"method": "pdd-paper"},
        {"goal": "max-min", "bits": 2},
        {"antenna_power": 0.1, "min_rate": 0.1},
        {"tx_handler": "dft"},
    ],
    ids=str,
)
def test_no_cycle_keeps_a_system_alive(asked):
    def systems():
        return sum(type(one) is System for one in gc.get_objects())

    h = channel(users=2, rx=2, tx=8)
    precode(h, effort="quick", **asked)
    gc.disable()
    try:
        before = systems()
        precode(h, effort="quick", **asked)
        assert systems() == before
    finally:
        gc.enable()
