"""Between a method's solution, in the system's units, and a design, in the caller's."""

import math

import numpy as np
from attrs import evolve

from pdd import Array, InputError, PluginError, Status
from pdd.inputs import positive_number
from pdd_blocks import least_squares, squared_norm
from pdd_blocks.compiled import dense
from pdd_precoding.goals.link import Metrics
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.design import Design
from pdd_precoding.model.identity import identity, is_identity
from pdd_precoding.model.optimality import kkt_residual
from pdd_precoding.model.settings import Settings
from pdd_precoding.model.system import System, by_user, side_by_side
from pdd_precoding.networks.kinds import Network
from pdd_precoding.pursuit.diagnostics import diagnosed
from pdd_precoding.rates.exact import mmse_combiners, user_rates
from pdd_precoding.rates.single_changes import is_settled, single_change_gain
from pdd_precoding.wmmse.problem import at_full_power

_ROUNDING = 1e-6


def design_from(system: System, solution: Solution, settings: Settings, wideband: bool) -> Design:
    """Make the solution exactly feasible, and score it."""
    v_rf, v_bb, u_rf = _checked(system, solution, settings.method)
    settled = is_settled(system, solution.v_rf, solution.v_bb, solution.u_rf)
    delays = None if v_rf is None else _delays(system, solution, f"method {settings.method!r}")
    v_bb = v_bb * system.sent.ravel()
    solution = evolve(solution, v_rf=v_rf, v_bb=v_bb, u_rf=u_rf, delays=delays)
    x = system.precoder(v_rf, v_bb, delays)
    size = squared_norm(x)
    gain = math.sqrt(system.budget * min(solution.spent, 1) / size) if size > 1e-290 else 0.0
    if system.aim.antenna_limits is not None:
        gain /= math.sqrt(max(system.aim.loads(gain * x).max(), 1))
    x, v_bb = gain * x, gain * v_bb
    u_bb, rates = mmse_combiners(system, x, u_rf), user_rates(system, x, u_rf)
    if system.is_plain:
        residual, change = (
            kkt_residual(system, v_rf, v_bb, u_rf, u_bb),
            0.0 if settled else single_change_gain(system, v_rf, v_bb, u_rf),
        )
        change, worth = change and change * sum(settings.weights) / system.users, None
    else:
        residual, change, worth = diagnosed(system, solution, settings)
    missed = system.aim.violation(
        Metrics(rates, x, math.log(max(squared_norm(x) / len(x), 1e-300)))
    )
    unmet = Status.ITERATION_LIMIT if solution.status is Status.INFEASIBLE else solution.status
    tones = slice(None) if wideband else 0
    return Design(
        v_rf=identity((system.tx, system.tx)) if v_rf is None else v_rf,
        v_bb=dense(by_user(v_bb, system.users)[tones] * math.sqrt(settings.power)),
        u_rf=identity((system.users, system.rx, system.rx)) if u_rf is None else u_rf,
        u_bb=u_bb[tones] / np.sqrt(settings.noise)[:, None, None],
        user_rates=rates,
        status=Status.INFEASIBLE if missed else solution.status if system.is_plain else unmet,
        kkt_residual=residual,
        single_change_gain=change,
        settings=settings,
        history=solution.history,
        stages=solution.stages,
        delays=delays,
        goal_value=float(np.dot(rates, settings.weights)) if worth is None else worth,
    )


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

    def analog(
        name: str, values: Array | None, shape: tuple[int, ...], end: Network
    ) -> Array | None:
        if values is None:
            return None
        allowed = end.handler.project(_sound(source, name, values, shape))
        if abs(allowed - values).max() > _ROUNDING * abs(end.unit):
            raise PluginError(f"{source} gave a {name} that its handler does not allow")
        return allowed

    v_rf = analog("v_rf", solution.v_rf, (system.tx, system.tx_rf), system.tx_network)
    u_rf = analog("u_rf", solution.u_rf, (system.users, system.rx, system.rx_rf), system.rx_network)
    rows = system.tx if v_rf is None else system.tx_rf
    shape = (system.subcarriers, rows, system.users * system.streams)
    return v_rf, _sound(source, "v_bb", solution.v_bb, shape), u_rf


def made_feasible(system: System, solution: Solution, source: str) -> Solution:
    """The nearest allowed analog matrices, and the V_BB that then comes nearest to the precoder."""
    given = _sound(source, "v_rf", solution.v_rf, (system.tx, system.tx_rf))
    u_rf = _sound(source, "u_rf", solution.u_rf, (system.users, system.rx, system.rx_rf))
    shape = (system.subcarriers, system.tx_rf, system.users * system.streams)
    v_bb = _sound(source, "v_bb", solution.v_bb, shape)
    v_rf, u_rf = system.allowed(given, u_rf)
    if abs(v_rf - given).max() > _ROUNDING * abs(system.tx_network.unit):
        v_bb = least_squares(v_rf, given @ v_bb)
    delays, spent = _delays(system, solution, source), positive_number("spent", solution.spent)
    return Solution(
        v_rf=v_rf, v_bb=v_bb * system.sent.ravel(), u_rf=u_rf, delays=delays, spent=min(spent, 1)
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
    spent = 1.0 if system.aim.spends_all else min(max(design.power / power, 1e-30), 1.0)
    if method == "digital":
        x = side_by_side(design.precoder.reshape(-1, *design.precoder.shape[-3:]))
        x = at_full_power(system, None, np.broadcast_to(x, (system.subcarriers, *x.shape[1:])))
        return Solution(v_rf=None, v_bb=x * system.sent.ravel(), u_rf=None, spent=spent)
    v_rf, u_rf = system.allowed(design.v_rf, design.u_rf)
    v_bb = at_full_power(system, v_rf, v_bb * system.sent.ravel())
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
