"""The two blocks of: maximise `level` subject to level <= ln(SINR_k / weight_k) for every k."""

import numpy as np
from attrs import frozen
from scipy.optimize import nnls

from pdd import Array, ComplexArray, Penalty, RealArray
from pdd_blocks import Simplex, Sphere, backtrack, herm, squared_norm
from pdd_multicast.system import System

# ln|signal|^2 curves up along the signal and down across it; a small share of the worst case
# lets phases turn quickly.
_SIGNAL_CURVATURE = 0.2
# Users with slack still lend some curvature, or a step would flood them with interference.
_IDLE_SHARE = 0.02


@frozen(eq=False)
class State:
    """The beams at unit power, and the level that every user must reach."""

    beams: ComplexArray  # (tx, group)
    level: float


@frozen
class Level:
    """The level at which the users' multipliers sum to one."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> float:
        thresholds = self.system.levels(state.beams) - penalty.rho * penalty.duals["fairness"]
        # Water-filling: the depths max(0, level - threshold) must sum to rho.
        depths = Simplex(penalty.rho).project(-thresholds)
        return float(thresholds.min() + depths.max())


@frozen
class Beams:
    """A step on a convex model of the squared shortfalls, shortened until they fall."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system, beams = self.system, state.beams
        wanted = state.level + penalty.rho * penalty.duals["fairness"]
        step = _model_step(system, beams, wanted - system.levels(beams), penalty.rho)
        return backtrack(
            lambda trial: squared_norm(np.maximum(wanted - system.levels(trial), 0)),
            beams,
            lambda share: Sphere().project(beams + share * step),
        )


def _model_step(system: System, beams: Array, shortfall: RealArray, rho: float) -> Array:
    """Minimise sum_g d_g^H R_g d_g + |max(0, shortfall - 2 Re<slope, d>)|^2 / (2 rho) over d."""
    h, own = system.h @ system.span, system.own.T
    users, size = h.shape
    signal, rest = system.powers(beams)
    echoes = np.where(own, 1 / signal, -1 / rest) * (system.h @ beams).T
    slopes = herm(h) * echoes[:, None] - (herm(system.span) @ beams).T[..., None] / rest

    multipliers = np.maximum(shortfall, 0) / rho + _IDLE_SHARE / users
    bends = multipliers * np.where(own, _SIGNAL_CURVATURE / signal, 1 / rest)
    curvature = (herm(h) * bends[:, None]) @ h + (multipliers / rest).sum() * np.eye(size)
    moves = np.linalg.solve(curvature, slopes)  # (group, size, user)

    # The model's dual is a nonnegative least-squares problem with one unknown a user.
    gram = 2 * (herm(slopes) @ moves).sum(0).real
    eigenvalues, basis = np.linalg.eigh(gram)
    roots = np.sqrt(np.maximum(eigenvalues, 0) + rho)
    shares = nnls((basis * roots).T, shortfall @ basis / roots, maxiter=30 * users)[0]
    return np.asarray(system.span @ (moves @ shares).T)
