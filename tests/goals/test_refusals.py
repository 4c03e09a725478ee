"""Bad goals and limits, and the methods that take none."""

import math

import autograd.numpy as anp
import numpy as np
import pytest

import pdd
from links import channel
from pdd_precoding import precode

H = channel(users=2, rx=2, tx=8)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"goal": "maxmin"}, "max-min"),
        ({"goal": 3}, "goal=3"),
        ({"goal": "least-power"}, "min_rate"),
        ({"goal": "least-power", "min_rate": 0}, "min_rate"),
        ({"goal": "max-min:weight=2"}, "weight"),
        ({"goal": "sensing:wieght=2"}, "weight"),
        ({"goal": "sensing:weight=much"}, "weight"),
        ({"goal": "sensing:weight=-1"}, "weight"),
        ({"goal": "sensing:angles=nan"}, "angles"),
        ({"goal": "energy-efficiency:efficiency=30"}, "efficiency"),
        ({"goal": lambda link: link.rates}, "one real number"),
        ({"goal": lambda link: None}, "one real number"),
        ({"goal": lambda link: link.snr}, "rates, x and power"),
        ({"goal": lambda link: link.x[0, 0]}, "real"),
        ({"goal": lambda link: anp.log(-link.power)}, "finite"),
        ({"goal": lambda link: math.log(link.power)}, "autograd"),
        ({"goal": lambda: 1.0}, "the goal"),
        ({"min_rate": -1}, "min_rate"),
        ({"min_rate": np.nan}, "min_rate"),
        ({"min_rate": [1, 2, 3]}, "min_rate"),
        ({"min_rate": [1, [2, 3]]}, "min_rate"),
        ({"min_rate": ["a", "b"]}, "min_rate"),
        ({"min_rate": "high"}, "min_rate"),
        ({"min_rate": 1, "streams": [1, 0]}, "min_rate"),
        ({"antenna_power": 0}, "antenna_power"),
        ({"antenna_power": [1, 2]}, "antenna_power"),
        ({"antenna_power": "loud"}, "antenna_power"),
        ({"below_zero": 3}, "below_zero"),
        ({"below_zero": [lambda link: link.power < 1]}, r"below_zero\[0\]"),
        ({"below_zero": lambda link: link.rates[:0]}, "below_zero"),
    ],
)
def test_bad_input_is_refused_by_name(asked, words):
    with pytest.raises(pdd.InputError, match=words):
        precode(H, **asked)


@pytest.mark.parametrize("method", ["pdd-paper", "map", "omp", "hybrid-bd", "sohrabi-yu"])
@pytest.mark.parametrize(
    "asked",
    [
        {"goal": "max-min"},
        {"min_rate": 1},
        {"antenna_power": 0.2},
        {"below_zero": lambda link: link.power - 1},
    ],
    ids=lambda asked: next(iter(asked)),
)
def test_other_methods_say_that_they_do_not_apply(method, asked):
    with pytest.raises(pdd.NotApplicable, match=f"{method} does not take goals or limits"):
        precode(H, method=method, **asked)


def test_the_six_blocks_take_no_codebook():
    with pytest.raises(pdd.NotApplicable, match="six blocks"):
        precode(H, tx_handler="dft", blocks="numpy")
