"""The rules that given matrices break, a sentence for each."""

from typing import Any, cast

import numpy as np

import pdd
from pdd import Array
from pdd.files import format_indices
from pdd_blocks import Entries, Masked, OneHot, OneOf
from pdd_blocks.inputs import listed_values
from pdd_precoding.goals.functions import OfLink
from pdd_precoding.goals.link import Metrics
from pdd_precoding.goals.objective import SLACK, Objective
from pdd_precoding.model.design import shortfalls
from pdd_precoding.model.power import Groups
from pdd_precoding.model.settings import End, Settings, StationSettings, handler_for
from pdd_precoding.model.system import by_user

_TOLERANCE = 1e-6
"""Wide enough for matrices that were saved in single precision."""


def broken_budgets(watts: Array, budgets: tuple[float, ...]) -> list[str]:
    """Of each station's power."""
    return [
        f"{f'station {station}' if len(budgets) > 1 else 'it'} spends a power of {power:.7g}, "
        f"above the budget of {budget:.7g}"
        for station, (power, budget) in enumerate(zip(watts, budgets, strict=True))
        if power > budget * (1 + _TOLERANCE)
    ]


def broken_serving(x: Array, serving: Array) -> list[str]:
    """Of who may send to whom. X is (subcarrier, all antennas, all streams)."""
    each = by_user(x.reshape(len(x), len(serving), -1, x.shape[-1]), serving.shape[1])
    peaks = abs(each).max((0, 3, 4))
    return [
        f"station {station} sends to user{'s' * int(users.sum() > 1)} "
        f"{format_indices(np.flatnonzero(users).tolist())}, which it does not serve"
        for station, users in enumerate(~serving & (peaks > _TOLERANCE * peaks.max(1)[:, None]))
        if users.any()
    ]


def broken_limits(settings: Settings, aim: Objective, at: Metrics) -> list[str]:
    """Of `antenna_power`, `min_rate` and `below_zero`."""
    broken = []
    if settings.antenna_power and aim.antenna_limits is not None:
        loads = Groups(aim.antenna_limits).loads(at.x)
        if (over := loads > 1 + _TOLERANCE).any():
            limit = settings.antenna_power[worst := int(loads.argmax())]
            broken.append(
                f"antenna_power is exceeded at {over.sum()} of {over.size} antennas: "
                f"antenna {worst} sends {loads[worst] * limit:.7g}, above {limit:.7g}"
            )
    if missed := shortfalls(at.rates, settings.min_rate):
        broken.append(missed)
    for name, term in aim.functions.items():
        # As in the search, the slack is relative to the function's own size.
        if not (highest := np.max(term(at)[0])) <= SLACK:
            broken.append(f"{name} is {highest * cast(OfLink, term).unit:.4g}, above zero")
    return broken


def extra_streams(settings: Settings, served: list[int]) -> list[str]:
    """Of the streams that each user may have."""
    each = settings.user_streams
    allowed = each if isinstance(each, tuple) else [settings.streams] * len(served)
    return [
        f"user {user} is sent more streams than allowed: {has} of {most}"
        for user, (has, most) in enumerate(zip(served, allowed, strict=True))
        if has > most
    ]


def broken_delays(settings: Settings, seconds: Array | None) -> list[str]:
    """Of the delay lines. Longer runs of antennas can be made from shorter ones."""
    if seconds is None:
        return []
    if not (settings.delays and settings.max_delay) or settings.delays % len(seconds):
        return [f"it needs {len(seconds)} delay lines for each RF chain, not {settings.delays}"]
    outside = abs(seconds / settings.max_delay - 0.5) > 0.5 + _TOLERANCE
    return [
        f"{outside.sum()} of {outside.size} delays are outside 0 to max_delay="
        f"{settings.max_delay:.7g} s: they run from {seconds.min():.7g} to {seconds.max():.7g} s"
    ] * bool(outside.any())


def check_analog(
    side: str, analog: Array | None, end: End, given: Any, stations: StationSettings | None
) -> tuple[list[str], list[str]]:
    """The violations and the notes of one end. `given` is the caller's handler."""
    name, who = ("v_rf", "transmitter is") if side == "tx" else ("u_rf", "receivers are")
    if analog is None:
        return [], [f"The {who} fully digital: there is no {name} with phase shifters to check."]
    known = (
        given is not None
        or end.codebook is not None
        or end.handler in (None, *pdd.available("handler"))
        or bool(listed_values(end.handler))
    )
    chosen = (end.handler if given is None else given) if known else None
    handler = handler_for(end, analog.shape[-2], side, chosen, stations)
    if isinstance(handler, OneOf) and handler.axis is not None:
        gaps = abs(handler.project(analog) - analog).max(-2)
        off = gaps > _TOLERANCE * handler.peak
        sentence = f"{name} has {off.sum()} of {off.size} columns that are not in the codebook"
        return [sentence] * bool(off.any()), []
    unwired = "not zero where there is no connection"
    if isinstance(handler, OneHot):
        strongest = np.arange(end.rf) == abs(analog).argmax(-1)[..., None]
        handler = Masked(strongest, handler.values)
        unwired = "on a second RF chain, where a dynamic connection gives each antenna one"
    shape = analog.shape if np.ndim(getattr(handler, "mask", ())) == 3 else analog.shape[-2:]
    entries = Entries(handler, shape)
    # An unknown handler's values may be of any size.
    rounding = _TOLERANCE * (abs(entries.unit) if known else abs(analog).max())
    faults = {unwired: ~entries.wired & (abs(analog) > rounding)}
    if known and entries.even and abs(abs(entries.unit) - 1) < 1e-12:
        faults = _off_the_circle(analog, entries, end.bits) | faults
    elif known:
        faults = _off_the_values(analog, entries) | faults
    violations = [
        f"{name} has {where.sum()} of {where.size} entries {fault}"
        for fault, where in faults.items()
        if where.any()
    ]
    unchecked = f"The rules of the handler {end.handler} were not checked: give {side}_handler."
    return violations, [unchecked] * (not known)


def _off_the_values(analog: Array, entries: Entries) -> dict[str, Array]:
    def distances(values: Array) -> Array:
        return np.asarray(abs(entries.project(values) - values) * entries.wired)

    gaps, rounding = distances(analog), _TOLERANCE * abs(entries.unit)
    factor, hint = abs(analog).max() / abs(entries.unit), f"by up to {gaps.max():.3g}"
    if factor and distances(analog / factor).max() <= rounding:
        hint = f"they are {factor:.6g} times those: move that factor to the digital matrix"
    return {f"off the handler's values ({hint})": gaps > rounding}


def _off_the_circle(analog: Array, entries: Entries, bits: int | None) -> dict[str, Array]:
    allowed, size, wired = entries.project(analog), abs(analog), entries.wired
    wrong_size = abs(size - abs(allowed)) > _TOLERANCE
    turned = abs(np.angle(analog * allowed.conj())) * (size > 0)
    hint = ""
    if (wired & wrong_size).any():
        live = size[size > _TOLERANCE * size.max()]
        if live.size and np.ptp(live) <= _TOLERANCE * live.max() and abs(live[0] - 1) > _TOLERANCE:
            hint = f" (they have {live[0]:.6g}: move that factor to the digital matrix)"
        elif (wired & (size == 0)).any():
            hint = " (some are zero: for subarrays, give the connection)"
    grid = f"off the {bits}-bit grid" if bits else "at phases that the handler forbids"
    return {f"not of modulus 1{hint}": wired & wrong_size, grid: wired & (turned > _TOLERANCE)}
