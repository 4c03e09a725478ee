"""The six blocks in plain NumPy, each reading like its equation."""

from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import frozen

from pdd import Array, Penalty, Set
from pdd_blocks import Quadratic, coordinate_descent, herm, majorize, power_limited
from pdd_precoding.model.power import NO_POWER
from pdd_precoding.model.system import System, own_streams, side_by_side
from pdd_precoding.rates.exact import mmse_combiners
from pdd_precoding.wmmse.state import State

PhaseSolver = Callable[[Array, Quadratic, Set], Array]

_PLAIN_ALGORITHM_4: PhaseSolver = partial(coordinate_descent, compiled=False)


def mse(system: System, state: State) -> Array:
    """Equation (11): each user's MSE matrix, (subcarrier, user, streams, streams)."""
    u = state.u_rf @ state.u_bb
    wanted = np.eye(system.users * system.streams).reshape(system.users, system.streams, -1)
    error = herm(u) @ system.heard(state.x) - wanted
    return np.asarray(error @ herm(error) + herm(u) @ u)


def weighted_mse(system: System, state: State) -> float:
    """The objective of (12). At the best U_BB and W it is minus the weighted rate in nats."""
    traces = np.trace(state.w @ mse(system, state), axis1=-2, axis2=-1).real
    each = traces - np.linalg.slogdet(state.w)[1] - system.streams
    return float((each @ system.weights).sum())


def target(state: State, penalty: Penalty) -> Array:
    """X + rho Y: what the penalty wants V_RF V_BB to be."""
    return np.asarray(state.x + penalty.rho * penalty.duals["precoder"])


def v_rf_quadratic(system: System, state: State, penalty: Penalty) -> Quadratic:
    """The augmented Lagrangian as a function of V_RF, up to a positive factor and a constant."""
    v_bb_h = herm(state.v_bb)
    b, c = (target(state, penalty) @ v_bb_h).sum(0), (state.v_bb @ v_bb_h).sum(0)
    return Quadratic(b, c[..., None, :, :], np.empty((*b.shape[:-2], 1, b.shape[-2], 0), complex))


def u_rf_quadratic(system: System, state: State, penalty: Penalty) -> Quadratic:
    """The same for U_RF: one problem a user, with one term a subcarrier."""
    heard, weighted = system.heard(state.x), state.w @ herm(state.u_bb)
    b, c = (own_streams(heard) @ weighted).sum(0), state.u_bb @ weighted
    return Quadratic(b, c.swapaxes(0, 1), heard.swapaxes(0, 1))


@frozen
class DigitalCombiner:
    """U_BB: the MMSE receiver behind U_RF."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        return mmse_combiners(self.system, state.x, state.u_rf)


@frozen
class Weight:
    """W: the inverse of the MSE matrix."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        # The short form in (17) holds only straight after U_BB, and any block may come first.
        return np.linalg.inv(mse(self.system, state))


@frozen
class DigitalPrecoder:
    """V_BB: the least-squares fit of V_RF V_BB to X + rho Y."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        # Coarse phases can make two columns of V_RF equal, so no plain inverse.
        return np.asarray(np.linalg.pinv(state.v_rf, rtol=1e-10) @ target(state, penalty))


@frozen
class Precoder:
    """X: problem (21), a quadratic within the limits on power.

    Where stations or antennas have limits of their own, they take their turns.
    """

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system, rho = self.system, penalty.rho
        reach = herm(system.h) @ state.u_rf @ state.u_bb  # (subcarrier, user, tx, streams)
        root = np.linalg.cholesky(state.w) * np.sqrt(system.weights)[:, None, None]
        factor = reach @ root
        from_penalty = (state.v_rf @ state.v_bb / rho - penalty.duals["precoder"]) / 2
        b, factor = side_by_side(factor @ herm(root)), side_by_side(factor)
        b, x = b + from_penalty.reshape(b.shape), np.array(state.x, complex).reshape(b.shape)
        stations, groups = system.power.stations, system.power.levels[-1]
        for g, rows in enumerate(np.split(np.arange(b.shape[1]), groups.limits.size)):
            x[:, rows], station = 0, g * stations.limits.size // groups.limits.size
            unspent = np.ravel(stations.limits - stations.powers(x))[station]
            budget = system.budget * max(min(groups.limits.flat[g], unspent), NO_POWER)
            own = (b[:, rows] - factor[:, rows] @ (herm(factor) @ x)) * system.columns[station]
            x[:, rows] = power_limited(factor[:, rows], 1 / (2 * rho), own, budget, compiled=False)
        return x.reshape(state.x.shape)


@frozen
class AnalogPrecoder:
    """V_RF: problem (31) with A = I."""

    system: System
    solver: PhaseSolver = _PLAIN_ALGORITHM_4

    def __call__(self, state: State, penalty: Penalty) -> Array:
        quadratic = v_rf_quadratic(self.system, state, penalty)
        return self.solver(state.v_rf, quadratic, self.system.tx_entries)


@frozen
class AnalogCombiner:
    """U_RF: problem (31) with A the covariance of what the user receives."""

    system: System
    solver: PhaseSolver = _PLAIN_ALGORITHM_4

    def __call__(self, state: State, penalty: Penalty) -> Array:
        quadratic = u_rf_quadratic(self.system, state, penalty)
        return self.solver(state.u_rf, quadratic, self.system.rx_entries)


majorized_precoder = partial(AnalogPrecoder, solver=majorize)
majorized_combiner = partial(AnalogCombiner, solver=majorize)
