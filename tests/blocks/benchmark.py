"""How a step's cost grows with its size: python tests/blocks/benchmark.py."""

import time
import tracemalloc

import cvxpy as cp
import numpy as np

import pdd
from pdd_blocks import Convex, OneOf


def convex_step(size):
    """One step of a block that is coupled to a copy of its variable."""
    block = Convex(lambda w: cp.Problem(cp.Minimize(cp.sum_squares(w - 1))))
    start = {"w": np.zeros(size), "v": np.zeros(size)}
    problem = pdd.formulate(
        lambda w: ((w - 1) ** 2).sum(), start, equal=lambda w, v: w - v, blocks={"w": block}
    )
    state = problem.start(np.random.default_rng(0))
    return lambda: problem.blocks["w"](state, problem.first_penalty(state))


def projection(size):
    """A tenth as many entries as there are values."""
    values = np.random.default_rng(0).normal(size=(size, 2)).view(complex)[:, 0]
    return lambda: OneOf(values).project(values[::10] + 0.1)


def cost(make, size):
    """CPU seconds, and the peak of the allocations in megabytes."""
    work, began = make(size), time.process_time()
    work()
    seconds, work = time.process_time() - began, make(size)
    tracemalloc.start()  # It slows the run, so that is a second one.
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak / 1e6])


if __name__ == "__main__":
    print("| Step | Size | Seconds | Ratio | Megabytes | Ratio |\n|---|---|---|---|---|---|")
    for make, size in ((convex_step, 4_000), (projection, 10_000)):
        make(100)()  # Importing is not part of the cost.
        small, large = cost(make, size), cost(make, 10 * size)
        cells = (f"{a:.3f} to {b:.3f} | {b / a:.1f}" for a, b in zip(small, large, strict=True))
        print(f"| {make.__name__} | {size:,} to {10 * size:,} |", " | ".join(cells), "|")
