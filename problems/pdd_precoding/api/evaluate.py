"""`evaluate`: the feasibility and the rate of any design on any channels."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import ArrayLike

import pdd
from pdd import Array, InputError, NotApplicable, RealArray, Set
from pdd_blocks.inputs import Bits, from_decibels, listed_values, matrix
from pdd_precoding.channels.axes import Drop, each_drop, evened_matrix, names_role, with_stations
from pdd_precoding.files.origins import differences
from pdd_precoding.goals.link import Link, Metrics
from pdd_precoding.goals.reading import goal_name, limit_functions, objective_of
from pdd_precoding.model import arguments, violations
from pdd_precoding.model.budget import link_budget
from pdd_precoding.model.building import system_for
from pdd_precoding.model.design import Design, budgets_of, short_of, streams_in
from pdd_precoding.model.power import Groups
from pdd_precoding.model.settings import End, Settings, StationSettings, user_weights, wiring_mask
from pdd_precoding.model.shapes import fitted_matrices
from pdd_precoding.model.system import by_user
from pdd_precoding.networks.delays import DelayLines
from pdd_precoding.rates.exact import user_rates

_FAR_HIGHER_FACTOR, _FAR_HIGHER_BITS = 1.5, 2.0


@frozen(eq=False, kw_only=True)
class Evaluation:
    """What a design achieves as it stands: nothing is rescaled or rounded to make it feasible.

    Attributes:
        user_rates: in bit/s/Hz, with the best digital receivers; means as in a Design.
        violations: one sentence for each constraint that the design breaks.
        notes: what was assumed, or could not be checked.
        power, budget: spent and allowed, for one subcarrier.
        station_power, station_budget: the same for each station.
        conjugate_rate: the sum rate on the conjugated channels, which exposes a design for h^H x.
        goal, goal_value: its name and value. A function must be given again to have a value.
        short_users, streams_served: as in a Design.
    """

    user_rates: RealArray
    violations: tuple[str, ...]
    notes: tuple[str, ...]
    power: float
    budget: float
    noise: tuple[float, ...]
    weights: tuple[float, ...]
    conjugate_rate: float = 0.0
    goal: str = "sum-rate"
    goal_value: float | None = None
    short_users: list[int] = field(factory=list)
    streams_served: list[int] = field(factory=list)
    station_power: RealArray = field(factory=lambda: np.empty(0))
    station_budget: tuple[float, ...] = ()

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def sum_rate(self) -> float:
        return float(self.user_rates.sum())

    @property
    def weighted_rate(self) -> float:
        return float(np.dot(self.user_rates, self.weights))


def evaluate(
    design: Design | Mapping[str, Any],
    h: ArrayLike,
    *,
    axes: str = "user,rx,tx",
    snr_db: float | None = None,
    power: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bits: Bits = None,
    tx_bits: Bits = None,
    rx_bits: Bits = None,
    connection: str | ArrayLike | None = None,
    rx_connection: str | ArrayLike | None = None,
    tx_handler: Set | str | ArrayLike | None = None,
    rx_handler: Set | str | ArrayLike | None = None,
    streams: int | Sequence[int] | str | None = None,
    goal: str | Callable[[Link], Any] | None = None,
    min_rate: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    below_zero: Any = None,
    delays: int | None = None,
    max_delay: float | None = None,
    frequencies: ArrayLike | None = None,
    carrier: float | None = None,
    bandwidth: float | None = None,
    serving: int | ArrayLike | None = None,
) -> Evaluation:
    """Score a design on one drop of channels, which need not be those it was made for.

    It warns if they were chosen or scaled otherwise, or if their conjugates suit it far better.
    The arguments after `axes` mean what they do in `precode`. Each defaults to the Design's own
    setting, and for bare matrices to `precode`'s default.

    Args:
        design: a Design, or another tool's matrices as {"v_rf": ..., "v_bb": ..., "u_rf": ...}.
            Without `v_rf` or `u_rf`, that end is fully digital. The user axis can come first, as
            in a Design, or last, as in MATLAB; the users' `v_bb` can also stand side by side.
            A station axis comes before the user axis, or in MATLAB's order after it.
            Delay lines are "delays", (line, tx_rf) in seconds.
        h, axes: the channels, and their axes in order.
        snr_db: sets the noise against a Design's own budget, or the power that matrices spend,
            unless their goal, their limits or several stations can leave power unspent.
        power, noise: the budget, which may have one value a station; and the users' noise.
        weights: one for each user.
        bits, tx_bits, rx_bits: the grid that the phases must lie on.
        connection, rx_connection: which antennas may be wired to which RF chains.
        tx_handler, rx_handler: other allowed values, or a codebook.
        streams: the most that each user may be sent.
        goal: what `goal_value` scores.
        min_rate, antenna_power, below_zero: the limits to check.
        delays, max_delay: the delay lines that each RF chain has, and their longest in seconds.
        frequencies, carrier, bandwidth: in hertz, which delays need.
        serving: which stations may send to which users: a mask (station, user), or a count.

    Returns:
        An `Evaluation`, with each user's rate and a sentence for each rule that is broken.

    Example:
        >>> from pdd_precoding import evaluate, geometric_channel, precode
        >>> h = geometric_channel(users=2, rx=4, tx=16)
        >>> evaluate(precode(h, power=2), h, power=1).violations
        ('it spends a power of 2, above the budget of 1',)
    """
    drop, *others = each_drop(h, axes)
    if others:
        raise InputError(
            f"h has {len(others) + 1} drops: evaluate takes one, so pick it with drop=0"
        )
    links = with_stations(drop, drop.axes)[0]
    _, tones, users, rx, count, tx = links.shape
    made = design.settings if isinstance(design, Design) else None
    wideband = names_role(axes, "subcarrier")
    by_station = bool(made.stations) if made else names_role(axes, "station")
    v_rf, v_bb, u_rf, seconds = _matrices(design, links.shape[1:], wideband, by_station)
    own = made or _bare_settings(v_bb.shape[-1] // users, users)
    stations = _stations(own, drop, links, v_rf, serving, None if made else snr_db, power)
    budget, levels = _budget(made, snr_db, power, noise, users, stations)
    chains = v_bb.shape[-2], rx if u_rf is None else u_rf.shape[-1]
    if carrier is None and bandwidth is None and frequencies is None and seconds is not None:
        frequencies = own.frequencies
    if seconds is not None and frequencies is None and carrier is None:
        raise InputError("the design's delays need frequencies in hertz, or carrier and bandwidth")
    lines = delays if delays is not None or seconds is None else len(seconds)
    longest = own.max_delay if max_delay is None and seconds is not None else max_delay
    settings = evolve(
        own,
        tx=_end("tx", evolve(own.tx, rf=chains[0]), bits, tx_bits, connection, tx_handler),
        rx=_end(
            "rx",
            evolve(own.rx, rf=chains[1], antennas=drop.antennas or own.rx.antennas),
            bits,
            rx_bits,
            rx_connection,
            rx_handler,
        ),
        power=budget,
        stations=stations,
        noise=levels,
        weights=user_weights(own.weights if weights is None else weights, users),
        goal=own.goal if goal is None else goal_name(goal),
        **({} if streams is None else arguments.stream_settings(streams, users, *chains)[0]),
        **arguments.limit_settings(min_rate, antenna_power, users, tx, count),
        **arguments.band_settings(lines, longest, frequencies, carrier, bandwidth, tones, tx),
    )
    x = _precoder(v_rf, v_bb, seconds, (made or settings).tx, settings.frequencies)
    x = x.reshape(len(x), count * tx, -1)
    with np.errstate(over="ignore", invalid="ignore"):
        station_power = Groups(np.ones(count)).powers(x)
    if not (watts := float(station_power.sum())) < 1e100 * budget:
        raise InputError("the design's power overflows: check the units of v_bb")
    goal, notes = _known_goal(own, goal, below_zero)
    # Floors are checked apart, and a design is scored for least power even without any.
    floored = evolve(settings, min_rate=(1.0,) * users)
    aim = objective_of(floored, goal or "sum-rate", below_zero, (tones, *x.shape[1:]), wideband)
    if goal is not None and aim.spends_all and not own.below_zero and count == 1:
        if snr_db is not None and made is None and watts > 0:
            settings = evolve(settings, power=watts, noise=(watts / budget,) * users)
            settings = evolve(settings, stations=stations and evolve(stations, power=(watts,)))
            notes += [
                "The design records no budget, so the SNR refers to the power that it spends."
            ]
        if watts < 0.99 * settings.power:
            notes += [f"It spends only {100 * watts / settings.power:.3g}% of the power budget."]
    x = np.broadcast_to(x / np.sqrt(settings.power), (tones, *x.shape[1:]))
    joint = links.reshape(*links.shape[:-2], -1)
    rates, conjugate_rates = (_rates(one, settings, x, u_rf) for one in (joint, joint.conj()))
    at = Metrics(rates, x, math.log(max(watts / settings.power, 1e-300)))
    served = streams_in(by_user(v_bb.reshape(len(v_bb), -1, v_bb.shape[-1]), users))
    mask = np.array(stations.serving if stations else [[1] * users], bool)
    broken = violations.broken_budgets(station_power, budgets_of(settings))
    broken += violations.broken_serving(x, mask) + violations.broken_limits(settings, aim, at)
    broken += violations.extra_streams(settings, served)
    broken += violations.broken_delays(settings, seconds)
    for faults, assumed in (
        violations.check_analog("tx", v_rf, settings.tx, tx_handler, stations),
        violations.check_analog("rx", u_rf, settings.rx, rx_handler, None),
    ):
        broken += faults
        notes += assumed
    # As in `precode`, a user whom no design can reach does not count in the goal.
    counted = np.array(settings.weights) * (links.any((0, 1, 3, 5)) & mask.T).any(1)
    counted = counted if counted.any() else np.array(settings.weights)
    value = aim.goal.value(counted, at) * aim.goal.unit(1.0, settings.power)
    result = Evaluation(
        user_rates=rates,
        violations=tuple(broken),
        notes=tuple(notes),
        power=watts,
        budget=settings.power,
        noise=settings.noise,
        weights=settings.weights,
        conjugate_rate=float(conjugate_rates.sum()),
        goal=settings.goal,
        goal_value=None if goal is None else value,
        short_users=short_of(rates, settings.min_rate),
        streams_served=served,
        station_power=station_power,
        station_budget=budgets_of(settings),
    )
    for doubt in doubts([design], h, [result]):
        warnings.warn(doubt, MismatchWarning, stacklevel=2)
    return result


def _matrices(
    design: Any, shape: tuple[int, ...], wideband: bool, by_station: bool
) -> tuple[Array | None, Array, Array | None, Array | None]:
    """Those of `fitted_matrices`, and the delays."""
    seconds = getattr(design, "delays", None)
    if isinstance(design, Mapping):
        seconds = design.get("delays")
        design = {
            name: evened_matrix(name, values) if isinstance(values, list | tuple) else values
            for name, values in design.items()
            if name != "delays"
        }
    v_rf, v_bb, u_rf = fitted_matrices(design, shape, wideband, by_station)
    if seconds is not None:
        if v_bb.ndim > 3:
            raise NotApplicable("delays cannot be combined with several stations")
        seconds = matrix("delays", seconds, "(line, tx_rf)", real=True)
        if v_rf is None or seconds.shape[1] != v_rf.shape[1]:
            raise InputError(
                f"delays has shape {seconds.shape}: it needs a v_rf with as many columns"
            )
    return v_rf, v_bb, u_rf, seconds


def _bare_settings(streams: int, users: int) -> Settings:
    ones = (1.0,) * users
    return Settings(streams=streams, tx=End(rf=1), rx=End(rf=1), power=1, noise=ones, weights=ones)


def _stations(
    own: Settings,
    drop: Drop,
    links: Array,
    v_rf: Array | None,
    serving: Any,
    snr_db: float | None,
    power: Any,
) -> StationSettings | None:
    """The design's, with what the caller replaces of them. `links` are (..., station, tx)."""
    count, tx = links.shape[-2:]
    antennas, chains = drop.station_antennas or (tx,) * count, np.array(1)
    if own.stations:
        antennas, chains = drop.station_antennas or own.stations.antennas, np.array(own.stations.rf)
        serving = own.stations.serving if serving is None else serving
    elif v_rf is not None:  # Columns of zeros at the end only pad a station with fewer RF chains.
        chains = v_rf.shape[-1] - np.flip(v_rf.any(-2), -1).argmax(-1)
    if power is None and snr_db is None:
        power = budgets_of(own)
    axes = "station" if own.stations else drop.axes
    sized, chains = evolve(drop, station_antennas=antennas), np.minimum(chains, antennas)
    return arguments.stations_of(sized, axes, links, serving, snr_db, power, chains, 1)


def _budget(
    own: Settings | None,
    snr_db: float | None,
    power: Any,
    noise: Any,
    users: int,
    stations: StationSettings | None,
) -> tuple[float, tuple[float, ...]]:
    """The caller's power and noise, or else the design's own. An SNR is that of a mean station."""
    budget, levels = link_budget(snr_db, power, noise, users, stations)
    if own is None:
        return budget, levels
    if snr_db is not None:
        return own.power, (fmean(budgets_of(own)) / from_decibels("snr_db", snr_db),) * users
    return own.power if power is None else budget, own.noise if noise is None else levels


def _end(side: str, own: End, bits: Bits, end_bits: Bits, connection: Any, handler: Any) -> End:
    """The design's hardware, with what the caller replaces of it."""
    wires = own.connection if connection is None else connection
    given = arguments.end_settings(side, own.rf, bits, end_bits, wires, handler)
    end = evolve(own, connection=given.connection)
    # Bits and a list of values exclude each other, so the caller's replace the design's.
    if bits is not None or end_bits is not None:
        listed = own.codebook or listed_values(own.handler)
        end = evolve(end, bits=given.bits, handler=None if listed else own.handler, codebook=None)
    elif handler is not None and (not isinstance(handler, str) or listed_values(handler)):
        end = evolve(end, bits=None)
    return end if handler is None else evolve(end, codebook=given.codebook)


def _precoder(
    v_rf: Array | None,
    v_bb: Array,
    seconds: Array | None,
    end: End,
    frequencies: tuple[float, ...] | None,
) -> Array:
    """X, (subcarrier, tx, all streams). The wiring of `end` says which line feeds which antenna."""
    if v_rf is None:
        return v_bb
    if seconds is not None:
        wired = wiring_mask(evolve(end, rf=v_rf.shape[1]), len(v_rf), "tx")
        lines = DelayLines.before(wired, len(seconds), math.inf, np.array(frequencies))
        v_rf = v_rf * lines.phase_factors(seconds)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(v_rf @ v_bb)


def _known_goal(own: Settings, goal: Any, below_zero: Any) -> tuple[Any, list[str]]:
    """The goal to score by, if any; and notes on the functions that a design keeps by name only."""
    notes = []
    if goal is None and own.goal.partition(":")[0].strip() in _goal_names():
        goal = own.goal
    elif goal is None:
        notes.append(f"The goal, {own.goal}, was not scored: give goal.")
    if own.below_zero and not limit_functions(below_zero):
        notes.append(f"The limits {', '.join(own.below_zero)} were not checked: give below_zero.")
    return goal, notes


def _goal_names() -> set[str]:
    return {name.removeprefix("precoding.") for name in pdd.available("goal")}


def _rates(h: Array, settings: Settings, x: Array, u_rf: Array | None) -> RealArray:
    """Rates need only the channels and the budget, so no hardware can refuse the matrices."""
    link = evolve(_bare_settings(1, len(settings.noise)), user_streams="auto")
    link = evolve(link, power=settings.power, noise=settings.noise)
    return user_rates(system_for(h, link), x, u_rf)


class MismatchWarning(UserWarning):
    """A design seems to be meant for other channels."""


def doubts(designs: Sequence[Any], h: Any, results: Sequence[Evaluation]) -> list[str]:
    """Signs that the designs, one for each drop of `h`, were meant for other channels."""
    if known := differences(designs, h):
        return known
    rate, conjugate = np.mean([(one.sum_rate, one.conjugate_rate) for one in results], 0)
    if conjugate <= min(_FAR_HIGHER_FACTOR * rate, rate + _FAR_HIGHER_BITS):
        return []
    return [
        f"the conjugated channels would give {conjugate:.4g} bit/s/Hz, not {rate:.4g}. The model "
        "here is y = H x: if the design's users receive h^H x, switch --conjugate (in Python: "
        "conjugate= of load_channels, or h.conj())"
    ]
