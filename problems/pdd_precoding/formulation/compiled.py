"""The six blocks on compiled kernels. `blocks` has their equations."""

from weakref import WeakValueDictionary

import numpy as np
from attrs import field, frozen

from pdd import Array, Penalty, Set
from pdd_blocks import Quadratic, coordinate_descent
from pdd_blocks.kernels import fitting, phases
from pdd_blocks.kernels.compile import dense
from pdd_blocks.phases.handlers import for_kernels
from pdd_precoding.formulation import blocks, kernels
from pdd_precoding.formulation.state import Heard, State
from pdd_precoding.model.system import System

# Blocks are built one by one, and those of one system must share a memory to gain from it.
_MEMORIES: WeakValueDictionary[int, Heard] = WeakValueDictionary()


@frozen
class _OnKernels:
    system: System
    _heard: Heard = field(init=False, repr=False)

    @_heard.default
    def _shared_memory(self) -> Heard:
        return _MEMORIES.setdefault(id(self.system.h), Heard(self.system))

    def _mse(self, state: State) -> Array:
        return kernels.mse(self._heard(state.x), dense(state.u_rf), dense(state.u_bb))


class WeightedMse(_OnKernels):
    """The objective."""

    def __call__(self, state: State) -> float:
        return kernels.weighted_mse(self._mse(state), dense(state.w), self.system.weights)


class DigitalCombiner(_OnKernels):
    """U_BB."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        return kernels.digital_combiners(self._heard(state.x), dense(state.u_rf))


class Weight(_OnKernels):
    """W."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        return kernels.inverses(self._mse(state))


class DigitalPrecoder(_OnKernels):
    """V_BB."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        return fitting.fit(dense(state.v_rf), dense(blocks.target(state, penalty)))


class Precoder(_OnKernels):
    """X."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system, shift = self.system, 1 / (2 * penalty.rho)
        b = dense(state.v_rf @ (shift * state.v_bb) - 0.5 * penalty.duals["precoder"])
        factor = kernels.precoder_terms(
            system.h, dense(state.u_rf), dense(state.u_bb), dense(state.w), system.weights, b
        )
        return fitting.power_limited(factor, shift, b, system.budget)


class AnalogPrecoder(_OnKernels):
    """V_RF."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        tx, chains = state.v_rf.shape
        b, c = np.zeros((1, tx, chains), complex), np.zeros((1, 1, chains, chains), complex)
        kernels.analog_precoder_terms(dense(blocks.target(state, penalty)), dense(state.v_bb), b, c)
        no_factor = np.empty((1, 1, tx, 0), complex)
        return _algorithm_4(state.v_rf[None], b, c, no_factor, self.system.tx_handler).squeeze(0)


class AnalogCombiner(_OnKernels):
    """U_RF."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        heard, b = self._heard(state.x), np.zeros(state.u_rf.shape, complex)
        c = kernels.analog_combiner_terms(heard, dense(state.u_bb), dense(state.w), b)
        return _algorithm_4(state.u_rf, b, c, dense(heard.swapaxes(0, 1)), self.system.rx_handler)


def _algorithm_4(x: Array, b: Array, c: Array, factor: Array, handler: Set) -> Array:
    """`coordinate_descent` without its checks, which take as long as the kernel does."""
    if (simple := for_kernels(handler)) is None:
        return coordinate_descent(x, Quadratic(b, c, factor), handler)
    return phases.coordinate_descent(dense(x), b, c, factor, 1.0, *simple, 1)
