"""The digital matrices behind fixed analog ones: a small digital design on the reduced channel."""

from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array
from pdd_blocks import Point, herm, least_squares
from pdd_blocks.compiled import dense
from pdd_precoding.model.contract import Solution
from pdd_precoding.rates.exact import orthonormal
from pdd_precoding.uplink.hybrid import Hybrid, Settled
from pdd_precoding.uplink.rate import Uplink


class Baseband(Uplink[Point]):
    """Steps cost the same for any number of antennas."""

    def __init__(self, whole: Hybrid, v_rf: Array, u_rf: Array) -> None:
        self._whole, self._v_rf, self._u_rf = whole, v_rf, u_rf
        basis = orthonormal(v_rf)
        self._back = least_squares(v_rf, basis)
        reduced = herm(orthonormal(u_rf)) @ whole.system.heard(basis)
        super().__init__(evolve(whole.system, h=dense(reduced)), whole.runs, digital=True)

    def fitted(self, in_use: Array, steps: int, tolerance: float) -> Settled:
        """The design with these (user, streams) in use, from equal power on the strongest modes."""
        h = self.system.h
        modes = np.linalg.eigh(h @ herm(h))[1][..., ::-1][..., : self.system.streams]
        start = modes * (in_use * np.sqrt(self.system.weights)[:, None])[:, None, :]
        end = self.refine(self.point({"c": dense(start)}), steps=steps, tolerance=tolerance)
        return evolve(self._design(end.values), status=end.status, histories=end.histories)

    def _design(self, values: dict[str, Array]) -> Settled:
        v_bb = self._back @ self.v_bb(values)
        return self._whole.of(Solution(v_rf=self._v_rf, v_bb=v_bb, u_rf=self._u_rf))

    def shown(self, values: dict[str, Array]) -> Any:
        return self._design(values).state
