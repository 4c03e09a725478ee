"""`map`, `pe-altmin` and `omp`: three ways to approximate the fully digital design."""

from collections.abc import Iterator

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd import Array, History
from pdd_blocks import (
    Continuous,
    Entries,
    Quadratic,
    coordinate_descent,
    herm,
    least_squares,
    squared_norm,
)
from pdd_precoding.methods.baselines.scope import require_classic, require_no_policies
from pdd_precoding.methods.baselines.search import Search
from pdd_precoding.methods.digital import digital
from pdd_precoding.model.contract import Options, Solution, takes
from pdd_precoding.model.system import System, side_by_side
from pdd_precoding.networks.beams import matching_pursuit
from pdd_precoding.networks.kinds import Codebook, Network
from pdd_precoding.rates.exact import mmse_combiners
from pdd_precoding.wmmse.problem import relaxed

# Errors are shares of the target's squared norm.
_RELATIVE, _ABSOLUTE = 2e-4, 1e-7
_OVERSAMPLING = 16


def matrix_approximation(system: System, options: Options) -> Solution:
    """Section V: problem (27) by block coordinate descent, for the precoder and each combiner.

    The history's objective is the precoder's error, as a share of the target's squared norm.
    """
    require_no_policies("map", options)
    search, rng, free = Search(options), np.random.default_rng(options.seed), relaxed(system)
    x = _digital(system, options, search)

    def fit(
        target: Array,
        analog: Array,
        loose: Entries,
        handler: Entries,
        rows: list[tuple[float, ...]] | None = None,
    ) -> Array:
        target = _joined(target)
        if loose.handler is not handler.handler:
            # From a random point, descent on a grid stops almost at once.
            analog = search.settle(_descend(target, analog, loose), _RELATIVE, _ABSOLUTE)
            analog = handler.fitted(analog / handler.unit)
        return search.settle(_descend(target, analog, handler), _RELATIVE, _ABSOLUTE, rows)

    v_rf = _random_phases(rng, system.tx, system.tx_rf) * system.tx_entries.unit
    u_rf = _random_phases(rng, system.users, system.rx, system.rx_rf) * system.rx_entries.unit
    if options.start and options.start.v_rf is not None and options.start.u_rf is not None:
        v_rf, u_rf, free = options.start.v_rf, options.start.u_rf, system
    rows: list[tuple[float, ...]] = []
    v_rf = fit(x, v_rf, free.tx_entries, system.tx_entries, rows)
    each = zip(mmse_combiners(system, x).swapaxes(0, 1), u_rf, strict=True)
    u_rf = np.stack([fit(*user, free.rx_entries, system.rx_entries) for user in each])
    v_bb, history = least_squares(v_rf, x), History.of(rows)
    return Solution(v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, status=search.status, history=history)


def pe_altmin(system: System, options: Options) -> Solution:
    """Phase extraction: alternate between phases and the nearest semi-unitary digital part."""
    require_classic("pe-altmin", system, options)
    search, rng = Search(options), np.random.default_rng(options.seed)
    x = _digital(system, options, search)

    def fit(target: Array, chains: int, handler: Entries) -> Array:
        steps = _extract_phases(target, _random_phases(rng, len(target), chains), handler)
        return search.settle(steps, _RELATIVE, _ABSOLUTE)

    v_rf = fit(x[0], system.tx_rf, system.tx_entries)
    combiners = mmse_combiners(system, x)[0]
    u_rf = np.stack([fit(combiner, system.rx_rf, system.rx_entries) for combiner in combiners])
    return Solution(v_rf=v_rf, v_bb=least_squares(v_rf, x), u_rf=u_rf, status=search.status)


@takes("a codebook")
def omp(system: System, options: Options) -> Solution:
    """Orthogonal matching pursuit over a codebook, or steering vectors uniform in the sine."""
    require_classic("omp", system, options)
    search = Search(options)
    x = _digital(system, options, search)
    v_rf = _pursue(x[0], np.empty((system.tx, 0)), system.tx_rf, system.tx_network)
    v_bb = system.power.filled(least_squares(v_rf, x), v_rf)
    # The receivers must listen along the beams that were chosen, not the digital ones.
    each = zip(mmse_combiners(system, v_rf @ v_bb)[0], system.heard(v_rf @ v_bb)[0], strict=True)
    u_rf = np.stack([_pursue(*user, system.rx_rf, system.rx_network) for user in each])
    return Solution(v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, status=search.status)


def _digital(system: System, options: Options, search: Search) -> Array:
    reference = digital(
        evolve(system, tx_handler=Continuous(), rx_handler=Continuous()),
        evolve(options, start=None, callback=None),
    )
    search.note(reference.status)
    return reference.v_bb


def _joined(subcarriers: Array) -> Array:
    """All subcarriers as one matrix of unit norm, no wider than tall: only T T^H matters."""
    target = side_by_side(subcarriers)
    if target.shape[1] > len(target):
        target = herm(np.linalg.qr(herm(target)).R)
    return np.asarray(target / (np.linalg.norm(target) or 1.0))


def _random_phases(rng: Generator, *shape: int) -> Array:
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


def _descend(target: Array, analog: Array, handler: Entries) -> Iterator[tuple[float, Array]]:
    analog = handler.project(analog)
    while True:
        mixing = least_squares(analog, target)
        yield squared_norm(target - analog @ mixing), analog
        quadratic = Quadratic.of(None, target @ herm(mixing), mixing @ herm(mixing))
        analog = coordinate_descent(analog, quadratic, handler)


def _extract_phases(
    target: Array, analog: Array, handler: Entries
) -> Iterator[tuple[float, Array]]:
    modes = np.linalg.svd(target, full_matrices=False)[0]
    while True:
        analog = handler.beams(analog)
        left, singular, right = np.linalg.svd(herm(modes) @ analog, full_matrices=False)
        yield 1 - singular.sum() / np.sqrt(squared_norm(analog) * len(singular) or 1.0), analog
        analog = modes @ (left @ right) / handler.unit


def _pursue(target: Array, heard: Array, chains: int, network: Network) -> Array:
    """Greedy beams for the target, in the norm of the covariance I + heard heard^H."""
    if isinstance(network, Codebook):
        return matching_pursuit(target, heard, chains, network.columns)
    # An FFT matches all steering vectors at once, where their codebook would take antennas squared.
    antennas, beams, handler = len(target), _OVERSAMPLING * len(target), network.entries

    def weighted(a: Array) -> Array:
        return np.vstack([a, herm(heard) @ a])

    chosen: list[int] = []
    residual = target
    for _ in range(chains):
        gradient = residual + heard @ (herm(heard) @ residual)
        match = np.linalg.norm(np.fft.fft(gradient, beams, axis=0), axis=1)
        match[chosen] = -1  # on a grid, a beam still matches what its rounded copy leaves
        chosen.append(int(match.argmax()))
        steering = np.exp(2j * np.pi * np.outer(range(antennas), chosen) / beams)
        analog = handler.beams(steering[:, np.minimum(range(chains), len(chosen) - 1)])
        analog = analog[:, : len(chosen)]
        residual = target - analog @ least_squares(weighted(analog), weighted(target))
    return analog
