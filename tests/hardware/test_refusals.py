"""Bad hardware, and the pairs that do not combine."""

import numpy as np
import pytest

import pdd
from links import channel, wide_channel
from pdd_precoding import precode

H = channel(users=2, rx=2, tx=8)
WIDE = {"h": wide_channel(users=2, rx=2, tx=8), "axes": "subcarrier,user,rx,tx"}
BAND = WIDE | {"carrier": 1e11, "bandwidth": 1e10}
RAGGED = {"h": [H[0, :1], H[1]]}


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"streams": [1, 1, 1]}, "streams"),
        ({"streams": [0, 0]}, "streams"),
        ({"streams": [1, -1]}, "streams"),
        ({"streams": [1, 1.5]}, "streams"),
        ({"streams": [1, [1, 2]]}, "streams"),
        ({"streams": "many"}, "auto"),
        ({"streams": "auto"}, "tx_rf"),
        ({"tx_rf": 1}, "auto"),
        ({"streams": "auto", "tx_rf": 1, "goal": "max-min"}, "tx_rf"),
        (RAGGED | {"streams": 2}, "antennas of a user"),
        ({"h": [H[0, :, :7], H[1]]}, "h "),
        (WIDE | {"delays": 2}, "frequencies"),
        (WIDE | {"delays": 2, "carrier": 1e11}, "bandwidth"),
        (WIDE | {"delays": 2, "frequencies": [1e9, 2e9]}, "frequencies"),
        (WIDE | {"delays": 2, "frequencies": [-1e9, 0, 1e9]}, "frequencies"),
        (WIDE | {"delays": 2, "frequencies": [1e9, [2e9, 3e9]]}, "frequencies"),
        (BAND | {"delays": 3}, "divide"),
        (BAND | {"delays": -1}, "delays"),
        (BAND | {"delays": 2, "max_delay": -1e-9}, "max_delay"),
        (BAND | {"max_delay": 1e-9}, "needs delays"),
        ({"tx_handler": np.ones((7, 4))}, "tx_handler"),
        ({"tx_handler": np.full((8, 4), np.nan)}, "handler"),
        ({"tx_handler": np.eye(8)[:, :2], "tx_rf": 3}, "tx_handler"),
        ({"stages": "baseband"}, "start"),
    ],
)
def test_bad_input_is_refused_by_name(asked, words):
    with pytest.raises(pdd.InputError, match=words):
        precode(**{"h": H} | asked)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (BAND | {"delays": 2, "connection": "dynamic"}, "delays"),
        (BAND | {"delays": 2, "tx_handler": "dft"}, "delays"),
        ({"tx_handler": "dft", "connection": "subarray"}, "codebook"),
        ({"tx_handler": "dft", "connection": "dynamic"}, "codebook"),
        (RAGGED | {"rx_handler": "dft"}, "different sizes"),
        (RAGGED | {"rx_connection": "dynamic"}, "different sizes"),
        (BAND | {"delays": 2, "method": "map"}, "delay lines"),
        ({"connection": "dynamic", "method": "pdd-paper"}, "dynamic"),
        ({"streams": [1, 0], "method": "hybrid-bd"}, "streams for each user"),
        ({"h": WIDE["h"], "axes": "sample,user,rx,tx", "method": "omp"}, "samples"),
    ],
)
def test_what_does_not_combine_is_named(asked, words):
    with pytest.raises(pdd.NotApplicable, match=words):
        precode(**{"h": H} | asked)
