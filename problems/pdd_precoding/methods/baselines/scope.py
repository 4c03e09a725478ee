"""What the baselines refuse."""

from collections.abc import Container

import numpy as np

from pdd import NotApplicable
from pdd_precoding.model.contract import Options
from pdd_precoding.model.system import System


def require_no_policies(method: str, options: Options) -> None:
    """Refuse what only steers the PDD engine."""
    for name in ("blocks", "order", "rule"):
        if getattr(options, name):
            raise NotApplicable(f"{method} takes no {name}: it does not run on the PDD engine")


def require_classic(
    method: str, system: System, options: Options, but: Container[str] = ()
) -> None:
    """Refuse all but a cold start on a narrowband, fully connected system with equal weights."""
    require_no_policies(method, options)
    asked = {
        "wideband channels": system.subcarriers > 1,
        "subarrays or masks": not (system.tx_mask.all() and system.rx_mask.all()),
        "unequal weights": np.ptp(system.weights) > 0,
        "a start": options.start is not None,
    }
    for what, given in asked.items():
        if given and what not in but:
            raise NotApplicable(f"{method} does not take {what}: use the method 'pdd' or 'map'")
