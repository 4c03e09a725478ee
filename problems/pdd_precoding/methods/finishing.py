"""Between a method's solution, in the system's units, and a design, in the caller's."""

import math

import numpy as np

from pdd import Array, InputError, PluginError
from pdd_blocks import Entries, least_squares
from pdd_blocks.compiled import dense
from pdd_precoding.formulation.problem import at_full_power
from pdd_precoding.methods.contract import Solution
from pdd_precoding.model.design import Design
from pdd_precoding.model.identity import identity, is_identity
from pdd_precoding.model.optimality import kkt_residual
from pdd_precoding.model.rate import mmse_combiners, user_rates
from pdd_precoding.model.settings import Settings
from pdd_precoding.model.single_changes import single_change_gain
from pdd_precoding.model.system import System, by_user, side_by_side

_ROUNDING = 1e-6


def design_from(system: System, solution: Solution, settings: Settings, wideband: bool) -> Design:
    """Make the solution exactly feasible, and score it."""
    v_rf, v_bb, u_rf = _checked(system, solution, settings.method)
    v_bb = at_full_power(system, v_rf, v_bb)
    x = v_bb if v_rf is None else v_rf @ v_bb
    u_bb = mmse_combiners(system, x, u_rf)
    gain = single_change_gain(system, v_rf, v_bb, u_rf)
    tones = slice(None) if wideband else 0
    return Design(
        v_rf=identity((system.tx, system.tx)) if v_rf is None else v_rf,
        v_bb=dense(by_user(v_bb, system.users)[tones] * math.sqrt(settings.power)),
        u_rf=identity((system.users, system.rx, system.rx)) if u_rf is None else u_rf,
        u_bb=u_bb[tones] / np.sqrt(settings.noise)[:, None, None],
        user_rates=user_rates(system, x, u_rf),
        status=solution.status,
        kkt_residual=kkt_residual(system, v_rf, v_bb, u_rf, u_bb),
        single_change_gain=gain and gain * sum(settings.weights) / system.users,
        settings=settings,
        history=solution.history,
        stages=solution.stages,
    )


def _checked(
    system: System, solution: Solution, method: str
) -> tuple[Array | None, Array, Array | None]:
    """A method from a plugin is held to the same constraints as those that ship."""
    if not isinstance(solution, Solution):
        raise PluginError(f"method {method!r} returned a {type(solution).__name__}, not a Solution")
    source = f"method {method!r}"

    def analog(
        name: str, values: Array | None, shape: tuple[int, ...], end: Entries
    ) -> Array | None:
        if values is None:
            return None
        allowed = end.project(_sound(source, name, values, shape))
        if abs(allowed - values).max() > _ROUNDING * abs(end.unit):
            raise PluginError(f"{source} gave a {name} that its handler does not allow")
        return allowed

    v_rf = analog("v_rf", solution.v_rf, (system.tx, system.tx_rf), system.tx_entries)
    u_rf = analog("u_rf", solution.u_rf, (system.users, system.rx, system.rx_rf), system.rx_entries)
    rows = system.tx if v_rf is None else system.tx_rf
    shape = (system.subcarriers, rows, system.users * system.streams)
    return v_rf, _sound(source, "v_bb", solution.v_bb, shape), u_rf


def made_feasible(system: System, solution: Solution, source: str) -> tuple[Array, Array, Array]:
    """The nearest allowed analog matrices, and the V_BB that then comes nearest to the precoder."""
    given = _sound(source, "v_rf", solution.v_rf, (system.tx, system.tx_rf))
    u_rf = _sound(source, "u_rf", solution.u_rf, (system.users, system.rx, system.rx_rf))
    shape = (system.subcarriers, system.tx_rf, system.users * system.streams)
    v_bb = _sound(source, "v_bb", solution.v_bb, shape)
    v_rf, u_rf = system.allowed(given, u_rf)
    if abs(v_rf - given).max() > _ROUNDING * abs(system.tx_entries.unit):
        v_bb = least_squares(v_rf, given @ v_bb)
    return v_rf, v_bb, u_rf


def _sound(source: str, name: str, values: Array | None, shape: tuple[int, ...]) -> Array:
    if values is None or np.shape(values) != shape:
        raise PluginError(f"{source} gave {name} shape {np.shape(values)}, not {shape}")  # type: ignore[arg-type]
    if not np.isfinite(values).all():
        raise PluginError(f"{source} gave a {name} with NaN or infinity")
    return np.asarray(values, dtype=complex)


def start_from(system: System, design: Design, method: str) -> Solution:
    """An earlier design as a start for this system. A narrowband one serves every subcarrier."""
    if not isinstance(design, Design):
        raise InputError(
            f"start is a {type(design).__name__}: it must be a Design, as from load_design"
        )
    v_bb = side_by_side(design.v_bb if design.v_bb.ndim == 4 else design.v_bb[None])
    sizes = {
        "users": (len(design.u_rf), system.users),
        "transmit antennas": (len(design.v_rf), system.tx),
        "receive antennas": (design.u_rf.shape[1], system.rx),
        "streams": (design.v_bb.shape[-1], system.streams),
        "subcarriers": (len(v_bb) if len(v_bb) > 1 else system.subcarriers, system.subcarriers),
    }
    if method != "digital":
        sizes["transmit RF chains"] = design.v_rf.shape[1], system.tx_rf
        sizes["receive RF chains"] = design.u_rf.shape[2], system.rx_rf
    for what, (has, needs) in sizes.items():
        if has != needs:
            raise InputError(f"start has {has} {what}: it must have this system's {needs}")
    parts = (design.v_rf, v_bb, design.u_rf)
    if not all(is_identity(part) or np.isfinite(part).all() for part in parts):
        raise InputError("start has NaN or infinite entries")
    v_bb = np.broadcast_to(v_bb, (system.subcarriers, *v_bb.shape[1:]))
    if method == "digital":
        return Solution(v_rf=None, v_bb=at_full_power(system, None, design.v_rf @ v_bb), u_rf=None)
    v_rf, u_rf = system.allowed(design.v_rf, design.u_rf)
    return Solution(v_rf=v_rf, v_bb=at_full_power(system, v_rf, v_bb), u_rf=u_rf)
