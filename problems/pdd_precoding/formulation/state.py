"""The variables of the weighted-MSE form of the problem, equation (12)."""

from attrs import frozen

from pdd import Array, ComplexArray
from pdd_precoding.model.system import System


@frozen(eq=False)
class State:
    """Users' precoders stand side by side, so the coupling reads x = v_rf @ v_bb."""

    u_bb: ComplexArray  # (subcarrier, user, rx_rf, streams)
    w: ComplexArray  # (subcarrier, user, streams, streams)
    v_rf: ComplexArray  # (tx, tx_rf)
    u_rf: ComplexArray  # (user, rx, rx_rf)
    v_bb: ComplexArray  # (subcarrier, tx_rf, users * streams)
    x: ComplexArray  # (subcarrier, tx, users * streams)


class Heard:
    """H_k X, remembered until X changes: three blocks and the objective all need it."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._last: tuple[bytes, ComplexArray] | None = None

    def __call__(self, x: Array) -> ComplexArray:
        key, last = x.tobytes(), self._last
        if last is None or last[0] != key:
            self._last = last = key, self._system.heard(x)
        return last[1]
