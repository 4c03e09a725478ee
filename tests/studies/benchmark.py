"""The speed-up of a sweep on two cores, and its memory at ten times the drops.

Run it on an idle Linux or macOS machine: python tests/studies/benchmark.py [DROPS]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

STUDY = """
methods = ["digital", "pdd", "rbd"]
system = {streams = 2, snr_db = [-10, 0, 10], bits = ["inf", 2]}
"""


def sweep(drops, jobs):
    """The command's seconds, start-up included, and the peak memory of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(f"drops = {drops}{STUDY}")
        command = ["-m", "pdd", "sweep", study, "--out", f"{folder}/run.db", "--jobs", str(jobs)]
        quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        began = time.perf_counter()
        process = os.posix_spawn(
            sys.executable, [sys.executable, *command], os.environ, file_actions=quiet
        )
        _, status, usage = os.wait4(process, 0)
        if status:
            sys.exit("the sweep failed")
        return time.perf_counter() - began, usage.ru_maxrss


if __name__ == "__main__":
    drops = int(sys.argv[1]) if sys.argv[1:] else 200
    sweep(1, 1)  # Fills the cache of compiled kernels.
    (_, few), (one, many), (two, _) = sweep(drops // 10, 1), sweep(drops, 1), sweep(drops, 2)
    print(f"{drops} drops: {one:.1f} s with one job, {two:.1f} s with two: {one / two:.2f} times")
    print(f"peak memory at {drops} drops over that at {drops // 10}: {many / few:.3f}")
