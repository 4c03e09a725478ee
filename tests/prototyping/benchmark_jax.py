"""JAX beside autograd, on the sum rate of four users behind a reflecting surface.

Run it on an idle machine: python tests/prototyping/benchmark_jax.py [ELEMENTS]
"""

import sys
import time
import timeit

import jax.numpy as jnp
import numpy as np

import pdd
from pdd_blocks import Ball, Continuous, Rates


def measure(elements, gradient):
    """Seconds to formulate, for one gradient and to solve; and the result."""
    rng = np.random.default_rng(0)
    inward, onward, w = (
        rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(elements, 8), (4, elements), (8, 4)]
    )
    began = time.perf_counter()
    problem = pdd.formulate(
        lambda w, phases: -Rates((onward * phases) @ (inward @ w) / elements).total,
        {"w": w, "phases": np.ones(elements)},
        sets={"w": Ball(), "phases": Continuous()},
        gradient=gradient,
    )
    formulated = time.perf_counter()
    result = pdd.solve(problem)
    solved = time.perf_counter()
    (block,), penalty = problem.blocks.values(), problem.first_penalty(result.state)
    one = min(timeit.repeat(lambda: block.gradient(result.state, penalty), number=50)) / 50
    return np.array([formulated - began, one, solved - formulated]), result


if __name__ == "__main__":
    elements = int(sys.argv[1]) if sys.argv[1:] else 1024
    jnp.ones(1)  # Starts JAX, which a process does once.
    (plain, first), (compiled, second) = (measure(elements, source) for source in (None, "jax"))
    for what, a, b in zip(("formulate", "one gradient", "solve"), plain, compiled, strict=True):
        print(f"{what}: autograd {1e3 * a:.2f} ms, JAX {1e3 * b:.2f} ms: {a / b:.2f} times as fast")
    for result in (first, second):
        print(f"{result.status} at {-result.objective:.6f} nats")
