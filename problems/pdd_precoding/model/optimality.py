"""How far a design is from a stationary point of problem (4)."""

import numpy as np

from pdd import Array
from pdd_blocks import herm, squared_norm
from pdd_precoding.model.system import System, own_streams, side_by_side


def kkt_residual(
    system: System, v_rf: Array | None, v_bb: Array, u_rf: Array | None, u_bb: Array
) -> float:
    """|gradient| / rate, for the weighted rate of the design once scaled to the power budget.

    The gradient is in the continuous phases, and in V_BB relative to its norm. `u_bb` must be
    the MMSE combiners: the rate's gradient is then that of the weighted MSE.
    """
    x = v_bb if v_rf is None else v_rf @ v_bb
    heard, u = system.heard(x), u_bb if u_rf is None else u_rf @ u_bb
    own = own_streams(heard)
    mse = np.eye(system.streams) - herm(u) @ own
    rate = -(np.linalg.slogdet(mse)[1] @ system.weights).sum()
    if not rate > 0:
        return 0.0
    w = np.linalg.inv(mse) * system.weights[:, None, None]
    reach = herm(herm(u) @ system.h)
    pull = side_by_side(reach @ w)
    in_x = 2 * (pull - pull @ (herm(side_by_side(reach)) @ x))
    in_x -= x * (np.vdot(x, in_x).real / squared_norm(x))
    squared = squared_norm(in_x if v_rf is None else herm(v_rf) @ in_x) * squared_norm(v_bb)
    if v_rf is not None and system.tx_entries.continuous:
        squared += squared_norm((v_rf.conj() * (in_x @ herm(v_bb)).sum(0)).imag)
    if u_rf is not None and system.rx_entries.continuous:
        in_u = 2 * (own - u - heard @ (herm(heard) @ u)) @ w
        squared += squared_norm((u_rf.conj() * (in_u @ herm(u_bb)).sum(0)).imag)
    return float(np.sqrt(squared) / rate)
