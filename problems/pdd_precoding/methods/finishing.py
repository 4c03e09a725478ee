"""Between a method's solution, in the system's units, and a design, in the caller's."""

import math
from statistics import fmean
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array, InputError, PluginError, Status
from pdd.inputs import positive_number
from pdd_blocks.compiled import dense
from pdd_precoding.goals.link import Metrics
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.design import Design
from pdd_precoding.model.identity import identity, is_identity
from pdd_precoding.model.power import NO_POWER
from pdd_precoding.model.settings import Settings
from pdd_precoding.model.system import System, by_user, side_by_side
from pdd_precoding.networks.kinds import Network
from pdd_precoding.rates.exact import mmse_combiners, user_rates
from pdd_precoding.search.diagnostics import diagnosed
from pdd_precoding.wmmse.problem import consistent_state

_ROUNDING = 1e-6


def design_from(system: System, solution: Solution, settings: Settings, wideband: bool) -> Design:
    """Make the solution exactly feasible, and score it."""
    v_rf, v_bb, u_rf = _checked(system, solution, settings.method)
    delays = None if v_rf is None else _delays(system, solution, f"method {settings.method!r}")
    x = system.precoder(v_rf, v_bb, delays)
    gains = system.power.gains(x, min(solution.spent, 1))
    x, v_bb = gains * x, gains * v_bb
    spent = float(system.power.stations.powers(x).sum()) + NO_POWER
    u_bb, rates = mmse_combiners(system, x, u_rf), user_rates(system, x, u_rf)
    exact = evolve(solution, v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, delays=delays, spent=spent)
    residual, gain = diagnosed(system, exact, rates)
    at, goal = Metrics(rates, x.reshape(len(x), -1, x.shape[-1]), math.log(spent)), system.aim.goal
    unit = goal.unit(fmean(settings.weights), settings.power)
    status, history, tones = solution.status, solution.history, slice(None) if wideband else 0
    goal_value = unit * goal.value(system.counted_weights, at)
    if system.aim.violation(at) or not math.isfinite(goal_value):
        status = Status.INFEASIBLE
    elif status is Status.INFEASIBLE and not system.aim.is_sum_rate:
        status = Status.ITERATION_LIMIT
    axis = (len(settings.stations.power),) if settings.stations else ()  # even if there is one
    v_bb = by_user(v_bb.reshape(len(v_bb), *axis, *v_bb.shape[-2:]), system.users)
    return Design(
        v_rf=identity((*axis, system.tx, system.tx))
        if v_rf is None
        else v_rf.reshape(*axis, system.tx, -1),
        v_bb=dense(v_bb[tones] * math.sqrt(settings.power)),
        u_rf=identity((system.users, system.rx, system.rx)) if u_rf is None else u_rf,
        u_bb=u_bb[tones] / np.sqrt(settings.noise)[:, None, None],
        user_rates=rates,
        status=status,
        kkt_residual=residual,
        single_change_gain=gain and gain * unit,
        settings=settings,
        history=history if goal.is_linear else history.mapped(lambda cost: unit * cost),
        stages=solution.stages,
        delays=delays,
        goal_value=goal_value,
    )


def callback_state(system: System, solution: Solution) -> Any:
    """What a callback sees: for a plain system the six blocks' state, or X if fully digital."""
    if not system.is_plain:
        return solution
    if solution.v_rf is None or solution.u_rf is None:
        return solution.v_bb
    return consistent_state(system, solution.v_rf, solution.v_bb, solution.u_rf)


def _delays(system: System, solution: Solution, source: str) -> Array | None:
    if (lines := system.delay_lines) is None:
        return None
    shape = (lines.count, system.tx_rf)
    given = np.zeros(shape) if solution.delays is None else solution.delays
    return np.asarray(_sound(source, "delays", given, shape).real.clip(0, lines.longest))


def _checked(
    system: System, solution: Solution, method: str
) -> tuple[Array | None, Array, Array | None]:
    """A method from a plugin is held to the same constraints as those that ship."""
    if not isinstance(solution, Solution):
        raise PluginError(f"method {method!r} returned a {type(solution).__name__}, not a Solution")
    source = f"method {method!r}"

    def analog(name: str, end: Network) -> Array | None:
        if (values := getattr(solution, name)) is None:
            return None
        allowed = end.handler.project(_sound(source, name, values, system.analog_shapes[name]))
        if abs(allowed - values).max() > _ROUNDING * abs(end.unit):
            raise PluginError(f"{source} gave a {name} that its handler does not allow")
        return allowed

    v_rf, u_rf = analog("v_rf", system.tx_network), analog("u_rf", system.rx_network)
    shape = system.baseband_shape(system.tx if v_rf is None else system.tx_rf)
    return v_rf, _sound(source, "v_bb", solution.v_bb, shape) * system.columns, u_rf


def made_feasible(system: System, solution: Solution, source: str) -> Solution:
    """The nearest allowed analog matrices, and the V_BB that then comes nearest to the precoder."""
    given, u_rf = (
        _sound(source, name, getattr(solution, name), shape)
        for name, shape in system.analog_shapes.items()
    )
    v_bb = _sound(source, "v_bb", solution.v_bb, system.baseband_shape(system.tx_rf))
    v_rf, u_rf = system.allowed(given, u_rf)
    if abs(v_rf - given).max() > _ROUNDING * abs(system.tx_network.unit):
        v_bb = np.linalg.pinv(v_rf, rtol=_ROUNDING) @ given @ v_bb
    delays, spent = _delays(system, solution, source), positive_number("spent", solution.spent)
    return Solution(
        v_rf=v_rf, v_bb=v_bb * system.columns, u_rf=u_rf, delays=delays, spent=min(spent, 1)
    )


def _sound(source: str, name: str, values: Array | None, shape: tuple[int, ...]) -> Array:
    if values is None or np.shape(values) != shape:
        raise PluginError(f"{source} gave {name} shape {np.shape(values)}, not {shape}")  # type: ignore[arg-type]
    if not np.isfinite(values).all():
        raise PluginError(f"{source} gave a {name} with NaN or infinity")
    return np.asarray(values, dtype=complex)


def start_from(system: System, design: Design, method: str, power: float) -> Solution:
    """An earlier design as a start for this system. A narrowband one serves every subcarrier."""
    if not isinstance(design, Design):
        raise InputError(
            f"start is a {type(design).__name__}: it must be a Design, as from load_design"
        )
    v_bb = side_by_side(design.v_bb if design.wideband else design.v_bb[None])
    sizes = {
        "stations": (math.prod(design.v_rf.shape[:-2]), system.stations.limits.size),
        "users": (len(design.u_rf), system.users),
        "transmit antennas": (design.v_rf.shape[-2], system.tx),
        "receive antennas": (design.u_rf.shape[1], system.rx),
        "streams": (design.v_bb.shape[-1], system.streams),
        "subcarriers": (len(v_bb) if len(v_bb) > 1 else system.subcarriers, system.subcarriers),
    }
    if method != "digital":
        sizes["transmit RF chains"] = design.v_rf.shape[-1], system.tx_rf
        sizes["receive RF chains"] = design.u_rf.shape[2], system.rx_rf
    for what, (has, needs) in sizes.items():
        if has != needs:
            raise InputError(f"start has {has} {what}: it must have this system's {needs}")
    parts = (design.v_rf, v_bb, design.u_rf)
    if not all(is_identity(part) or np.isfinite(part).all() for part in parts):
        raise InputError("start has NaN or infinite entries")
    spent = 1.0 if system.spends_all else min(max(design.power / power, 1e-30), 1.0)
    digital = side_by_side(design.precoder) if method == "digital" else v_bb
    shape = system.baseband_shape(digital.shape[-2])
    v_bb = np.broadcast_to(digital.reshape(-1, *shape[1:]), shape) * system.columns
    if method == "digital":
        return Solution(
            v_rf=None, v_bb=v_bb * system.power.gains(v_bb, spent), u_rf=None, spent=spent
        )
    v_rf, u_rf = system.allowed(design.v_rf.reshape(system.analog_shapes["v_rf"]), design.u_rf)
    v_bb = v_bb * system.power.gains(v_rf @ v_bb, spent)
    start = Solution(v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, delays=design.delays, spent=spent)
    if design.delays is not None and len(design.delays) != (
        lines := getattr(system.delay_lines, "count", 0)
    ):
        raise InputError(
            f"start has {len(design.delays)} delay lines: it must have this system's {lines}"
        )
    return evolve(start, delays=_delays(system, start, "start"))


def require_same_analog(design: Design, start: Solution) -> None:
    """Refuse hardware that would change the analog matrices that a caller wants to keep."""
    for name in ("v_rf", "u_rf"):
        kept = getattr(start, name)
        if (
            kept is not None
            and abs(kept - getattr(design, name)).max() > _ROUNDING * abs(kept).max()
        ):
            raise InputError(
                f"stages='baseband' keeps start's {name}, which this hardware does not allow: "
                "give the bits, connections and handlers that it was made with"
            )
