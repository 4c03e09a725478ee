"""`sohrabi-yu`: entry-by-entry analog designs for one user, and for single-antenna users."""

from collections.abc import Iterator

import numpy as np

from pdd import Array, ComplexArray, NotApplicable
from pdd_blocks import Entries, Quadratic, coordinate_descent, herm
from pdd_blocks.compiled import dense, for_kernels, kernel, phases
from pdd_precoding.methods.baselines.baseband import behind, block_diagonalisation
from pdd_precoding.methods.baselines.scope import require_classic
from pdd_precoding.methods.baselines.search import Search
from pdd_precoding.model.contract import Options, Solution
from pdd_precoding.model.system import System
from pdd_precoding.rates.water_filling import SILENT

_PROGRESS = 1e-4
_RIDGE = 1e-9
_RATIO_STEPS = 20


def sohrabi_yu(system: System, options: Options) -> Solution:
    """Sohrabi and Yu's design for one user, or for many with one antenna each."""
    require_classic("sohrabi-yu", system, options)
    search = Search(options)
    if system.users == 1:
        v_rf, v_bb, u_rf = _one_user(system, search)
    else:
        v_rf, v_bb, u_rf = _single_antenna_users(system, options.seed, search)
    return Solution(v_rf=v_rf, v_bb=v_bb[None], u_rf=u_rf, status=search.status)


def _one_user(system: System, search: Search) -> tuple[Array, Array, Array]:
    h = system.h[0, 0]
    steps = _ascend(h / np.sqrt(system.tx * system.tx_rf), system.tx_rf, system.tx_entries)
    v_rf = search.settle(steps, _PROGRESS)
    v_bb = behind(v_rf, h[None], block_diagonalisation, system.streams)
    steps = _ascend(herm(h @ v_rf @ v_bb) / np.sqrt(system.rx), system.rx_rf, system.rx_entries)
    return v_rf, v_bb, search.settle(steps, _PROGRESS)[None]


def _ascend(root: Array, chains: int, entries: Entries) -> Iterator[tuple[float, Array]]:
    """Sweeps that raise log det(I + X^H F X), where F = root^H root."""
    rank, antennas = root.shape
    x, root = entries.beams(np.ones((antennas, chains), complex)), root / abs(entries.unit)
    unit = root / max(abs(root).max(), SILENT)  # or a faint channel's products underflow
    while True:
        seen = root @ x
        yield -np.log1p(np.linalg.svd(seen, compute_uv=False) ** 2).sum(), x.copy()
        for j in range(chains):
            seen[:, j] = 0
            # The determinant grows with |factor^H x_j|.
            lower = np.linalg.cholesky(np.eye(rank) + seen @ herm(seen))
            factor = herm(np.linalg.inv(lower) @ unit)
            only_j = -np.diag(np.arange(chains) == j).astype(complex)[None]
            loss = Quadratic(np.zeros_like(x), only_j, factor[None], shift=0.0)
            x = coordinate_descent(x, loss, entries)
            seen[:, j] = root @ x[:, j]


def _single_antenna_users(system: System, seed: int, search: Search) -> tuple[Array, Array, Array]:
    if system.rx > 1:
        raise NotApplicable(
            "sohrabi-yu is for one user, or for users with one antenna each: "
            f"these {system.users} users have {system.rx}"
        )
    if system.tx_rf <= system.users:
        raise NotApplicable(
            f"tx_rf={system.tx_rf}: sohrabi-yu needs more RF chains than the {system.users} users"
        )
    simple = for_kernels(system.tx_handler)
    if simple is None:
        raise NotApplicable("sohrabi-yu needs continuous phases or bits to serve several users")
    cycles = np.random.default_rng(seed).random((system.tx, system.tx_rf))
    start = system.tx_handler.project(np.exp(2j * np.pi * cycles))
    v_rf, v_bb = search.settle(_zero_force(system.h[0], start, simple[0]), _PROGRESS)
    return v_rf, v_bb, system.rx_entries.beams(np.ones((system.users, 1, 1), complex))


def _zero_force(h: Array, v_rf: Array, roots: Array) -> Iterator[tuple[float, tuple[Array, Array]]]:
    """Alternate water-filling with a sweep that lowers the power which zero forcing needs."""
    norms = np.maximum(np.linalg.norm(h, axis=(1, 2)), SILENT)
    # A random start hides the array gain, so at first every user with a channel counts.
    needs = np.sign(norms - SILENT)
    while True:
        served, v_rf = needs > 0, v_rf.copy()
        if served.any():
            _sweep(h[served, 0] / norms[served, None], needs[served] / needs.max(), v_rf, roots)
        v_bb = behind(v_rf, h, block_diagonalisation, 1)
        received = abs(np.diagonal(h[:, 0] @ v_rf @ v_bb))
        yield -np.log1p(received**2).sum(), (v_rf, v_bb)
        needs = received / norms


def _sweep(g: Array, needs: Array, v_rf: Array, roots: Array) -> None:
    """Lower tr(diag(needs)^2 (G V V^H G^H)^-1) in each entry of V, in place."""
    seen = g @ v_rf
    for j in range(v_rf.shape[1]):
        seen[:, j] = 0
        whiten = np.linalg.inv(np.linalg.cholesky(seen @ herm(seen) + _RIDGE * np.eye(len(g))))
        below = whiten @ g
        above = needs[:, None] * (herm(whiten) @ below)
        v_rf[:, j] = raise_ratio(dense(v_rf[:, j]), dense(above), dense(below), roots)
        seen[:, j] = g @ v_rf[:, j]


@kernel
def raise_ratio(
    start: ComplexArray, above: ComplexArray, below: ComplexArray, roots: ComplexArray
) -> ComplexArray:
    """Give each entry of v in turn its best value for |above v|^2 / (1 + |below v|^2)."""
    v, users = start.copy(), len(above)
    top, bottom = np.zeros(users, np.complex128), np.zeros(users, np.complex128)
    for i in range(len(v)):
        for k in range(users):
            top[k] += above[k, i] * v[i]
            bottom[k] += below[k, i] * v[i]
    for i in range(len(v)):
        # Dinkelbach's iteration, which is exact on a grid too.
        for _ in range(_RATIO_STEPS):
            gain, cost, in_top, in_bottom = 0.0, 1.0, 0j, 0j
            for k in range(users):
                gain += (top[k] * top[k].conjugate()).real
                cost += (bottom[k] * bottom[k].conjugate()).real
                in_top += above[k, i].conjugate() * (top[k] - above[k, i] * v[i])
                in_bottom += below[k, i].conjugate() * (bottom[k] - below[k, i] * v[i])
            z = in_top - gain / cost * in_bottom
            change = phases.nearest(z, roots) - v[i] if z != 0 else 0j
            if (change * z.conjugate()).real <= 1e-13 * gain:
                break
            v[i] += change
            for k in range(users):
                top[k] += above[k, i] * change
                bottom[k] += below[k, i] * change
    return v
