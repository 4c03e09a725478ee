"""The vector work of L-BFGS on points whose first `circles` entries keep their modulus.

Steps are in scaled real coordinates: one angle for each such entry, then the real and imaginary
part of each other. In these, a vector needs no transport from one point to the next.
"""

import numpy as np

from pdd import ComplexArray, RealArray
from pdd_blocks.kernels.compile import kernel, routine


@kernel
def tangent(
    x: ComplexArray, gradient: ComplexArray, circles: int, scale: RealArray, out: RealArray
) -> float:
    """Write the gradient in the coordinates of steps, and return its squared norm."""
    for i in range(circles):
        out[i] = (x[i].real * gradient[i].imag - x[i].imag * gradient[i].real) * scale[i]
    for i in range(circles, x.size):
        out[2 * i - circles] = gradient[i].real * scale[i]
        out[2 * i - circles + 1] = gradient[i].imag * scale[i]
    return _dot(out, out)


@kernel
def move(
    x: ComplexArray, step: RealArray, circles: int, scale: RealArray, out: ComplexArray
) -> None:
    """Write the point one step from x. The Cayley transform turns phases without sines."""
    for i in range(circles):
        half = 0.5 * step[i] * scale[i]
        shrink = 1 / (1 + half * half)
        out[i] = x[i] * complex((1 - half * half) * shrink, 2 * half * shrink)
    for i in range(circles, x.size):
        real, imaginary = step[2 * i - circles], step[2 * i - circles + 1]
        out[i] = x[i] + complex(real * scale[i], imaginary * scale[i])


@kernel
def next_step(
    memory: RealArray,
    numbers: RealArray,
    pairs: int,
    step: RealArray,
    gradient: RealArray,
    previous: RealArray,
) -> tuple[int, float]:
    """Learn from the step just taken, and overwrite it by the next: the two-loop recursion.

    `memory` (2, size, coordinates) is a ring of steps and gradient changes, and `numbers`
    (2, size) of their inverse products and of scratch values.
    Returns the count of pairs learnt so far, and the slope along the new step.
    """
    steps, changes, size = memory[0], memory[1], memory.shape[1]
    curvature = _dot(step, gradient) - _dot(step, previous)
    if curvature > 1e-300:
        slot = pairs % size
        for i in range(step.size):
            steps[slot, i], changes[slot, i] = step[i], gradient[i] - previous[i]
        numbers[0, slot] = 1 / curvature
        pairs += 1
    for i in range(step.size):
        step[i] = -gradient[i]
    oldest = max(pairs - size, 0)
    for pair in range(pairs - 1, oldest - 1, -1):
        slot = pair % size
        share = numbers[0, slot] * _dot(steps[slot], step)
        numbers[1, slot] = share
        _add(-share, changes[slot], step)
    if pairs:
        slot = (pairs - 1) % size
        length = 1 / (numbers[0, slot] * _dot(changes[slot], changes[slot]))
        for i in range(step.size):
            step[i] *= length
    for pair in range(oldest, pairs):
        slot = pair % size
        _add(numbers[1, slot] - numbers[0, slot] * _dot(changes[slot], step), steps[slot], step)
    return pairs, _dot(step, gradient)


@routine
def _dot(a: RealArray, b: RealArray) -> float:
    return float(np.dot(a, b))


@routine
def _add(factor: float, a: RealArray, out: RealArray) -> None:
    for i in range(a.size):
        out[i] += factor * a[i]
