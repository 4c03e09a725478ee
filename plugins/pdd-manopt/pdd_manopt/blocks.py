"""The two analog blocks."""

from attrs import frozen

from pdd import Array, Penalty
from pdd_manopt.circles import conjugate_gradients, require_continuous
from pdd_precoding import State, System, u_rf_quadratic, v_rf_quadratic


@frozen
class AnalogPrecoder:
    """V_RF, by up to `steps` conjugate-gradient steps."""

    system: System
    steps: int = 3

    def __attrs_post_init__(self) -> None:
        require_continuous("the block solver 'manopt'", "v_rf", self.system.tx_handler)

    def __call__(self, state: State, penalty: Penalty) -> Array:
        quadratic = v_rf_quadratic(self.system, state, penalty)
        return conjugate_gradients(state.v_rf, quadratic, self.steps)


@frozen
class AnalogCombiner:
    """U_RF, likewise, for all users at once."""

    system: System
    steps: int = 3

    def __attrs_post_init__(self) -> None:
        require_continuous("the block solver 'manopt'", "u_rf", self.system.rx_handler)

    def __call__(self, state: State, penalty: Penalty) -> Array:
        quadratic = u_rf_quadratic(self.system, state, penalty)
        return conjugate_gradients(state.u_rf, quadratic, self.steps)
