"""The three blocks of: maximise rate(x, shares) subject to x = channels(phases)."""

import numpy as np
from attrs import frozen

from pdd import Array, ComplexArray, Penalty, RealArray
from pdd_blocks import Ball, Quadratic, Simplex, backtrack, coordinate_descent, squared_norm
from pdd_ris import rate
from pdd_ris.system import System

# No surface makes a row longer than 1. Far beyond that, a trial's rate could not be computed.
NEAR_REACH = Ball(2, axis=1)

_PHASE_SWEEPS = 3


@frozen(eq=False)
class State:
    """The surface, a free copy of the channels that it makes, and the dual uplink's powers."""

    phases: ComplexArray  # (element, 1)
    x: ComplexArray  # (user, tx), divided by the system's `reach`
    shares: RealArray  # (user,), on the simplex


def sum_rate(system: System, x: Array, shares: Array) -> float:
    """The weighted sum rate in bit/s/Hz."""
    return float(rate.user_rates(system.reach * x, shares) @ system.weights)


@frozen
class Phases:
    """The least-squares fit of the surface's channels to x + rho Y: problem (31) in one column."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system = self.system
        factor = system.cascade.reshape(len(state.phases), -1).conj()
        target = state.x + penalty.rho * penalty.duals["channels"] - system.direct
        fit = Quadratic(factor @ target.reshape(-1, 1), np.ones((1, 1, 1)), factor[None], shift=0)
        return coordinate_descent(state.phases, fit, system.entries, sweeps=_PHASE_SWEEPS)


@frozen
class Channels:
    """x: the minimum of the penalty plus the rate's tangent, approached while the sum falls."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system, rho, x = self.system, penalty.rho, state.x
        anchor = system.channels(state.phases) - rho * penalty.duals["channels"]
        slope = system.reach * rate.gradients(system.reach * x, state.shares, system.weights)[0]
        step = anchor + rho * slope - x

        def cost(trial: Array) -> float:
            return squared_norm(trial - anchor) / (2 * rho) - sum_rate(system, trial, state.shares)

        return backtrack(cost, x, lambda length: NEAR_REACH.project(x + length * step))


@frozen
class Shares:
    """The users' shares of the power: a projected gradient step."""

    system: System

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system, x, shares = self.system, state.x, state.shares
        slope = rate.gradients(system.reach * x, shares, system.weights)[1]
        if not slope.max() > 0:
            return shares
        # ln(1 + a q) curves by the square of its slope, so this is close to Newton's step.
        step = slope / slope.max() / slope.max()
        return backtrack(
            lambda trial: -sum_rate(system, x, trial),
            shares,
            lambda length: Simplex().project(shares + length * step),
        )
