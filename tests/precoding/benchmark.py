"""What threads gain on one wideband design: python tests/precoding/benchmark.py."""

import os
import statistics
import time

from pdd_precoding import clustered_channel, precode

PAIRS = 3


def seconds(h, threads):
    os.environ["OMP_NUM_THREADS"] = str(threads)
    began = time.perf_counter()
    precode(h, 2, axes="subcarrier,user,rx,tx", goal="max-min")
    return time.perf_counter() - began


if __name__ == "__main__":
    for subcarriers in (256, 1024):
        h = clustered_channel(subcarriers=subcarriers)
        seconds(h, 1)  # It may compile.
        gains = [seconds(h, 1) / seconds(h, os.cpu_count()) for _ in range(PAIRS)]
        print(f"{subcarriers} subcarriers: {statistics.median(gains):.2f} times as fast as on one")
