"""`digital`: the fully digital reference."""

import numpy as np

from pdd import Array, Status
from pdd_blocks.algebra import herm, squared_norm
from pdd_precoding.formulation.problem import at_full_power
from pdd_precoding.methods.contract import Options, Solution
from pdd_precoding.model.rate import mmse_combiners
from pdd_precoding.model.system import System, own_streams, side_by_side


def digital(system: System, options: Options) -> Solution:
    """Fully digital WMMSE."""
    modes = herm(np.linalg.svd(system.h, full_matrices=False)[2][..., : system.streams, :])
    x: Array = at_full_power(system, None, side_by_side(modes))
    last, status = 0.0, Status.ITERATION_LIMIT
    for _ in range(300):
        u = mmse_combiners(system, x)
        w = np.linalg.inv(np.eye(system.streams) - herm(u) @ own_streams(system.heard(x)))
        rate = (np.linalg.slogdet(w)[1] @ system.weights).sum()
        if abs(rate - last) <= 1e-6 * rate:
            status = Status.CONVERGED
            break
        last = rate
        root = np.linalg.cholesky(w) * np.sqrt(system.weights)[:, None, None]
        f = side_by_side(herm(system.h) @ u @ root)
        gram = herm(f) @ f + squared_norm(u @ root) / system.budget * np.eye(f.shape[-1])
        from pdd_precoding.model.system import by_user

        x = at_full_power(
            system, None, side_by_side(by_user(f @ np.linalg.inv(gram), system.users) @ herm(root))
        )
    return Solution(v_rf=None, v_bb=x, u_rf=None, status=status)
