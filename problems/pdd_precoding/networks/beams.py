"""Analog beams that follow fully digital ones."""

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks import herm, least_squares

_POWER_STEPS = 2


def all_tones(each: Array) -> Array:
    """(subcarrier, ..., rows, columns) with the subcarriers' columns side by side."""
    return np.moveaxis(each, 0, -2).reshape(*each.shape[1:-1], -1)


def phases_near(each: Array, mask: Array, rng: Generator) -> ComplexArray:
    """Phases whose range nearly holds digital matrices (subcarrier, ..., rows, columns).

    Each column in turn follows what the earlier ones leave, so chains that no stream needs
    serve the other streams.
    """
    left = all_tones(each)
    left = left / max(abs(left).max(), 1e-290)
    # The noise gives a chain with nothing left to follow a direction of its own.
    noise = 1e-9 * rng.normal(size=(*left.shape[:-1], 2 * mask.shape[1])).view(complex)
    analog, basis = np.zeros(noise.shape, complex), np.zeros(noise.shape, complex)
    for j, wired in enumerate(mask.T[:, :, None]):
        strongest = (wired.T @ abs(left) ** 2).argmax(-1)[..., None]
        column = np.take_along_axis(left, strongest, -1)
        for _ in range(_POWER_STEPS):
            column = left @ herm(herm(wired * np.sign(column)) @ left)
        analog[..., j : j + 1] = column = wired * np.sign(column + noise[..., j : j + 1])
        column = column - basis @ (herm(basis) @ column)
        length = np.sqrt((herm(column) @ column).real)
        basis[..., j : j + 1] = column = column / np.maximum(length, 1e-6)
        left = left - column @ (herm(column) @ left)
    return analog


def pursued(target: Array, heard: Array, chains: int, codebook: Array) -> Array:
    """Greedy columns of a codebook for the target, in the norm of I + heard heard^H."""

    def weighted(a: Array) -> Array:
        return np.vstack([a, herm(heard) @ a])

    chosen: list[int] = []
    residual, lengths = target, np.linalg.norm(codebook, axis=0).clip(1e-290)
    for _ in range(chains):
        pull = residual + heard @ (herm(heard) @ residual)
        match = np.linalg.norm(herm(codebook) @ pull, axis=1) / lengths
        match[chosen] = -1
        chosen.append(int(match.argmax()))
        analog = codebook[:, chosen] + 0j
        residual = target - analog @ least_squares(weighted(analog), weighted(target))
    return analog
