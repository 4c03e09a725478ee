"""The variables of the weighted-MSE form of the problem, equation (12)."""

from attrs import frozen

from pdd import ComplexArray


# Without slots an instance is made twice as fast, and the engine makes one for every block.
@frozen(eq=False, slots=False)
class State:
    """Users' precoders stand side by side, so the coupling reads x = v_rf @ v_bb.

    With several stations, `v_rf`, `v_bb` and `x` have a station axis before their rows.
    """

    u_bb: ComplexArray  # (subcarrier, user, rx_rf, streams)
    w: ComplexArray  # (subcarrier, user, streams, streams)
    v_rf: ComplexArray  # (tx, tx_rf)
    u_rf: ComplexArray  # (user, rx, rx_rf)
    v_bb: ComplexArray  # (subcarrier, tx_rf, users * streams)
    x: ComplexArray  # (subcarrier, tx, users * streams)
