"""Analog beams that follow fully digital ones."""

import math

import numpy as np
from numpy.random import Generator

from pdd import Array, ComplexArray
from pdd_blocks import OneOf, herm, least_squares
from pdd_blocks.compiled import dense, kernel, routine, small

_POWER_STEPS = 2


def all_tones(each: Array) -> Array:
    """(subcarrier, ..., rows, columns) with the subcarriers' columns side by side."""
    return each.transpose(*range(1, each.ndim - 1), 0, -1).reshape(*each.shape[1:-1], -1)


def phases_near(each: Array, mask: Array, rng: Generator) -> ComplexArray:
    """Phases whose range nearly holds digital matrices (subcarrier, ..., rows, columns).

    Each column in turn follows what the earlier ones leave, so chains that no stream needs
    serve the other streams.
    """
    left = all_tones(each)
    # The noise gives a chain with nothing left to follow a direction of its own.
    noise = 1e-9 * rng.normal(size=(*left.shape[:-1], 2 * mask.shape[1])).view(complex)
    wanted, analog = (
        np.array(each.reshape(-1, *each.shape[-2:]).mT, complex, order="C")
        for each in (left / max(abs(left).max(), 1e-290), noise)
    )
    _follow(wanted, dense(mask.T), analog)
    return dense(analog.mT.reshape(noise.shape))


@kernel
def _follow(wanted: ComplexArray, wired: ComplexArray, analog: ComplexArray) -> None:
    """Columns lie in rows. `wanted` is used up, and `analog` comes holding the noise."""
    chains, rows = wired.shape
    beam = small.empty(1, rows)
    for n in range(len(wanted)):
        left, basis = wanted[n], small.zeros(chains, rows)
        for j in range(chains):
            strongest, most = 0, 0.0
            for column in range(len(left)):
                power = 0.0
                for i in range(rows):
                    power += wired[j, i].real * small.power(left[column, i])
                if power > most:
                    strongest, most = column, power
            small.assign(left[strongest : strongest + 1], beam)
            for _ in range(_POWER_STEPS):
                _to_phases(beam, wired, j)
                beam = small.product(small.outer(beam, left), left)
            small.add(analog[n, j : j + 1], beam)
            _to_phases(beam, wired, j)
            small.assign(beam, analog[n, j : j + 1])
            _deflate(beam, basis)
            small.scale(beam, 1 / max(math.sqrt(small.overlap(beam, beam)), 1e-6))
            small.assign(beam, basis[j : j + 1])
            _deflate(left, beam)


@routine
def _to_phases(beam: ComplexArray, wired: ComplexArray, j: int) -> None:
    for i in range(beam.size):
        size = math.sqrt(small.power(beam[0, i]))
        beam[0, i] = small.scaled(beam[0, i], wired[j, i].real / size if size > 1e-140 else 0.0)


@routine
def _deflate(rows: ComplexArray, basis: ComplexArray) -> None:
    shares = small.outer(rows, basis)
    small.scale(shares, -1.0)
    small.add_product(shares, basis, rows)


def matching_pursuit(target: Array, heard: Array, chains: int, codebook: OneOf) -> Array:
    """Greedy columns of a codebook for the target, in the norm of I + heard heard^H."""

    def weighted(a: Array) -> Array:
        return np.vstack([a, herm(heard) @ a])

    chosen: list[int] = []
    residual, lengths = target, np.sqrt(codebook.squared_norms).clip(1e-290)
    for _ in range(chains):
        gradient = residual + heard @ (herm(heard) @ residual)
        match = np.linalg.norm(codebook.overlaps(gradient.T), axis=0) / lengths
        match[chosen] = -1
        chosen.append(int(match.argmax()))
        analog = codebook.taken(np.array(chosen)).T + 0j
        residual = target - analog @ least_squares(weighted(analog), weighted(target))
    return analog
