"""A design's matrices, in any tool's order of axes, fitted to the channels."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdd import Array, InputError
from pdd_precoding.channels.axes import numeric
from pdd_precoding.model.design import Design
from pdd_precoding.model.identity import is_identity
from pdd_precoding.model.system import by_user, side_by_side


def fitted_matrices(
    design: Design | Mapping[str, Any], shape: tuple[int, ...], wideband: bool
) -> tuple[Array | None, Array, Array | None]:
    """v_rf, v_bb as (subcarrier, tx_rf, users * streams) and u_rf. A fully digital end is None."""
    tones, users, rx, tx = shape
    if isinstance(design, Design):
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
            f"transmit antennas it must be {rule}"
        )

    v_rf = fitted("v_rf", {(tx, None): lambda v: v}, f"({tx}, RF chains)")
    chains = tx if v_rf is None else v_rf.shape[1]
    forms: dict[tuple[int | None, ...], Any] = {
        (users, chains, None): lambda v: v[None],
        (chains, None, users): lambda v: np.moveaxis(v, 2, 0)[None],
        (tones, users, chains, None): lambda v: v,
        (chains, None, users, tones): lambda v: v.transpose(3, 2, 0, 1),
    }
    forms |= {
        (chains, users * streams): lambda v: by_user(v, users)[None]
        for streams in range(1, chains + 1)
    }
    rule = f"({f'{tones}, ' * wideband}{users}, {chains}, streams)"
    v_bb = side_by_side(fitted("v_bb", forms, rule))
    forms = {(users, rx, None): lambda u: u, (rx, None, users): lambda u: np.moveaxis(u, 2, 0)}
    if users == 1:
        forms[rx, None] = lambda u: u[None]
    return v_rf, v_bb, fitted("u_rf", forms, f"({users}, {rx}, RF chains)")
