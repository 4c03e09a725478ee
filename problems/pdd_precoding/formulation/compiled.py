"""The six blocks on compiled kernels. `blocks` has their equations."""

from functools import partial
from weakref import WeakValueDictionary

import numpy as np
from attrs import field, frozen

from pdd import Array, Penalty
from pdd_blocks import Quadratic, coordinate_descent, power_limited
from pdd_blocks.kernels.compile import dense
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


DigitalPrecoder = partial(blocks.DigitalPrecoder, compiled=True)


class Precoder(_OnKernels):
    """X."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        system, shift = self.system, 1 / (2 * penalty.rho)
        b = dense(state.v_rf @ (shift * state.v_bb) - 0.5 * penalty.duals["precoder"])
        factor = kernels.precoder_terms(
            system.h, dense(state.u_rf), dense(state.u_bb), dense(state.w), system.weights, b
        )
        return power_limited(factor, shift, b, system.budget)


class AnalogPrecoder(_OnKernels):
    """V_RF."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        b, c = kernels.analog_precoder_terms(
            dense(blocks.target(state, penalty)), dense(state.v_bb)
        )
        quadratic = Quadratic(b, c, np.empty((1, len(b), 0), complex))
        return coordinate_descent(state.v_rf, quadratic, self.system.tx_handler)


class AnalogCombiner(_OnKernels):
    """U_RF."""

    def __call__(self, state: State, penalty: Penalty) -> Array:
        heard = self._heard(state.x)
        b, c = kernels.analog_combiner_terms(heard, dense(state.u_bb), dense(state.w))
        quadratic = Quadratic(b, c, heard.swapaxes(0, 1))
        return coordinate_descent(state.u_rf, quadratic, self.system.rx_handler)
