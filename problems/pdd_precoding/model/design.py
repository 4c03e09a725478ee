"""A finished design."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from attrs import field, frozen

from pdd import ComplexArray, History, RealArray, Status
from pdd_precoding.model.settings import Settings


class StageRecord(NamedTuple):
    """The sum rate after a stage, the time that it took, and the history's length by then."""

    name: str
    sum_rate: float
    seconds: float
    iterations: int


@frozen(eq=False, kw_only=True, repr=False)
class Design:
    """Feasible precoders and combiners, in the caller's units.

    Wideband designs have a leading subcarrier axis on `v_bb` and `u_bb`. Fully digital designs
    have identities for `v_rf` and `u_rf`, which are read-only above 64 antennas.

    Attributes:
        v_rf: (tx, tx_rf).
        v_bb: (user, tx_rf, streams).
        u_rf: (user, rx, rx_rf).
        u_bb: (user, rx_rf, streams), the MMSE combiners.
        user_rates: in bit/s/Hz, computed from these matrices; means over subcarriers.
        kkt_residual: the norm of the weighted rate's gradient, relative to that rate, in V_BB
            and in every continuous phase. It is zero at a stationary point.
        single_change_gain: the most bit/s/Hz of weighted rate that moving one phase shifter to
            another grid value would add; zero if none helps, and None if there is no grid.
        history: of the method's PDD run; empty for methods that make none.
        origin: how its channels were chosen and scaled, if they came from `load_channels`.
        stages: of the default method, along the path to this design.
    """

    v_rf: ComplexArray
    v_bb: ComplexArray
    u_rf: ComplexArray
    u_bb: ComplexArray
    user_rates: RealArray
    status: Status
    kkt_residual: float
    single_change_gain: float | None
    settings: Settings
    history: History = field(factory=lambda: History.of([]))
    origin: Mapping[str, str] | None = None
    stages: tuple[StageRecord, ...] = ()

    @property
    def sum_rate(self) -> float:
        """The plain sum of the users' rates."""
        return float(self.user_rates.sum())

    @property
    def weighted_rate(self) -> float:
        """The sum of the users' rates, each times its weight."""
        return float(np.dot(self.user_rates, self.settings.weights))

    def __repr__(self) -> str:
        method, status = self.settings.method, self.status.value
        return f"Design({method=}, sum_rate={self.sum_rate:.4f}, {status=})"
