"""Prints the scaling table of docs/hardware.md: python tests/hardware/benchmark.py."""

import time
import tracemalloc

import numpy as np

from pdd_precoding import clustered_channel, precode

BAND = {"carrier": 100e9, "bandwidth": 10e9}
USUAL = {"samples": 1, "subcarriers": 1, "tx": 32, "stations": 1}
CASES = [
    ("samples", "samples", {"samples": 8}, {}),
    ("delay lines", "subcarriers", {"subcarriers": 8}, {"delays": 4, **BAND}),
    ("delay lines", "tx", {"subcarriers": 8}, {"delays": 4, **BAND}),
    ("dynamic subarrays", "tx", {}, {"connection": "dynamic"}),
    ("DFT codebook", "tx", {"tx": 1024}, {"tx_handler": "dft"}),
    ("stations, 2 chains each", "stations", {"stations": 4}, {"tx_rf": 2}),
]


def channels(samples, stations, **sizes):
    """Each sample has its own pointing error for each user."""
    paths = {"clusters": 2, "rays": 2, "delay_spread": 1e-9, **BAND}
    each = [clustered_channel(users=2, rx=2, seed=n, **paths, **sizes) for n in range(stations)]
    h = np.array(each)[:, None]
    errors = np.random.default_rng(0).normal(0, 1 / sizes["tx"], (samples, 1, 2, 1, 1))
    return h * np.exp(1j * errors * np.arange(sizes["tx"]))


def cost(sizes, asked):
    """CPU seconds, and the peak of the allocations in megabytes."""
    h, asked = channels(**sizes), {"axes": "station,sample,subcarrier,user,rx,tx", **asked}
    precode(h, time_limit=0.01, **asked)  # Compiling is not part of the cost.
    began = time.process_time()
    precode(h, **asked)
    seconds = time.process_time() - began
    tracemalloc.start()  # It slows the run, so that is a second one.
    precode(h, **asked)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


if __name__ == "__main__":
    print("| Design | Grows | Seconds | Ratio | Megabytes | Ratio |\n|---|---|---|---|---|---|")
    for name, axis, changes, asked in CASES:
        sizes = USUAL | changes
        small, large = cost(sizes, asked), cost(sizes | {axis: 10 * sizes[axis]}, asked)
        grows = f"{sizes[axis]} to {10 * sizes[axis]} {axis.replace('tx', 'antennas')}"
        cells = (f"{a:.2f} to {b:.2f} | {b / a:.1f}" for a, b in zip(small, large, strict=True))
        print(f"| {name} | {grows} |", " | ".join(cells), "|", flush=True)
