"""A design's matrices, in any tool's order of axes, fitted to the channels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pdd import Array, InputError
from pdd_precoding.channels.axes import numeric
from pdd_precoding.model.design import Design
from pdd_precoding.model.identity import is_identity
from pdd_precoding.model.system import side_by_side


def fitted_matrices(
    design: Design | Mapping[str, Any], shape: tuple[int, ...], wideband: bool, by_station: bool
) -> tuple[Array | None, Array, Array | None]:
    """v_rf, v_bb as (subcarrier, tx_rf, users * streams) and u_rf. A fully digital end is None.

    `shape` is (subcarrier, user, rx, station, tx), and `by_station` says whether the given matrices
    have a station axis. As in a `System`, only several stations keep it, before the rows.
    """
    tones, users, rx, count, tx = shape
    given, kept = (count,) * by_station, (count,) * (count > 1)
    if isinstance(design, Design):
        if (own := math.prod(design.v_rf.shape[:-2])) != count:
            raise InputError(
                f"the design's stations are {own}, and the channels' are {count}: "
                "they must agree, so check the station axis in axes"
            )
        design = {"v_rf": design.v_rf, "v_bb": design.v_bb, "u_rf": design.u_rf}
    if not isinstance(design, Mapping) or design.get("v_bb") is None:
        raise InputError("design must be one Design, or a mapping with v_bb and any v_rf and u_rf")
    # A misspelt name would otherwise pass for a fully digital end, at a higher rate.
    strangers = {*design} - {"v_rf", "v_bb", "u_rf", "u_bb"}
    if strangers and not {"v_rf", "u_rf"} <= {*design}:
        raise InputError(f"design has {sorted(strangers)}: name its matrices v_rf, v_bb and u_rf")

    def fitted(name: str, forms: Mapping[tuple[int | None, ...], Any], rule: str) -> Any:
        """The matrix in the first form that its shape allows. None in a form is any length."""
        if design.get(name) is None:
            return None
        values = numeric(name, design[name])
        for form, to_ours in forms.items():
            sizes = zip(form, values.shape, strict=False)
            if values.size and len(form) == values.ndim and all(n in (None, m) for n, m in sizes):
                if name != "v_bb" and is_identity(to_ours(values)):
                    return None
                if not np.isfinite(values).all():
                    raise InputError(f"{name} has NaN or infinite entries")
                return to_ours(values.astype(complex))
        raise InputError(
            f"{name} has shape {values.shape}: for {users} users with {rx} antennas and {tx} "
            f"transmit antennas{f' at each of {count} stations' * by_station} it must be {rule}"
        )

    def turned(values: Array) -> Array:
        """From MATLAB's order, in which a matrix comes first, and then the other axes reversed."""
        return values.T.mT

    lead = f"{count}, " * by_station
    forms: dict[tuple[int | None, ...], Any] = {(*given, tx, None): np.asanyarray}
    forms.setdefault((tx, None, *given), turned)
    if (v_rf := fitted("v_rf", forms, f"({lead}{tx}, RF chains)")) is not None:
        v_rf = v_rf.reshape(*kept, tx, -1)
    chains = tx if v_rf is None else v_rf.shape[-1]
    forms = {
        (*given, users, chains, None): side_by_side,
        (chains, None, users, *given): lambda v: side_by_side(turned(v)),
        (tones, *given, users, chains, None): side_by_side,
        (chains, None, users, *given, tones): lambda v: side_by_side(turned(v)),
    }
    streams = range(1, count * chains + 1)
    forms |= {(*given, chains, users * each): np.asarray for each in streams}
    v_bb = fitted("v_bb", forms, f"({f'{tones}, ' * wideband}{lead}{users}, {chains}, streams)")
    v_bb = v_bb.reshape(-1, *kept, *v_bb.shape[-2:])
    forms = {(users, rx, None): lambda u: u, (rx, None, users): turned}
    if users == 1:
        forms[rx, None] = lambda u: u[None]
    return v_rf, v_bb, fitted("u_rf", forms, f"({users}, {rx}, RF chains)")
