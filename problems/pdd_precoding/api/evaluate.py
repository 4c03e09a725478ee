"""`evaluate`: the feasibility and the rate of any design on any channels."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.typing import ArrayLike

import pdd
from pdd import Array, InputError, RealArray, Set
from pdd_blocks import Continuous, Entries, squared_norm
from pdd_blocks.inputs import Bits, listed_values, resolution
from pdd_precoding.channels.axes import arrange, names_role
from pdd_precoding.files.origins import differences
from pdd_precoding.model import settings as checks
from pdd_precoding.model.budget import link_budget
from pdd_precoding.model.design import Design
from pdd_precoding.model.rate import user_rates
from pdd_precoding.model.settings import End
from pdd_precoding.model.shapes import fitted_matrices
from pdd_precoding.model.system import System

_TOLERANCE = 1e-6
"""Wide enough for matrices that were saved in single precision."""
_FAR_HIGHER_FACTOR, _FAR_HIGHER_BITS = 1.5, 2.0


@frozen(eq=False, kw_only=True)
class Evaluation:
    """What a design achieves as it stands: nothing is rescaled or rounded to make it feasible.

    Attributes:
        user_rates: in bit/s/Hz, with the best digital receivers; means over subcarriers.
        violations: one sentence for each constraint that the design breaks.
        notes: what was assumed, or could not be checked.
        power, budget: spent and allowed, for one subcarrier.
        conjugate_rate: the sum rate on the conjugated channels, which exposes a design for h^H x.
    """

    user_rates: RealArray
    violations: tuple[str, ...]
    notes: tuple[str, ...]
    power: float
    budget: float
    noise: tuple[float, ...]
    weights: tuple[float, ...]
    conjugate_rate: float = 0.0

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
    power: float | str | None = None,
    noise: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bits: Bits = None,
    tx_bits: Bits = None,
    rx_bits: Bits = None,
    connection: str | ArrayLike | None = None,
    rx_connection: str | ArrayLike | None = None,
    tx_handler: Set | str | ArrayLike | None = None,
    rx_handler: Set | str | ArrayLike | None = None,
) -> Evaluation:
    """Score a design on one drop of channels, which need not be those it was made for.

    It warns if they were chosen or scaled otherwise, or if their conjugates suit it far better.

    Args:
        design: a Design, or another tool's matrices as {"v_rf": ..., "v_bb": ..., "u_rf": ...}.
            Without `v_rf` or `u_rf`, that end is fully digital. The user axis can come first, as
            in a Design, or last, as in MATLAB; the users' `v_bb` can also stand side by side.
        snr_db: sets the noise against a Design's own budget, or the power that matrices spend.

    The other arguments are those of `precode`. Each defaults to the Design's own setting, and
    for bare matrices to `precode`'s default.
    """
    drops = arrange(h, axes)
    if len(drops) != 1:
        raise InputError(f"h has {len(drops)} drops: evaluate takes one, so pick it with drop=0")
    tones, users, rx, tx = drops[0].shape
    v_rf, v_bb, u_rf = fitted_matrices(design, drops[0].shape, names_role(axes, "subcarrier"))
    budget, levels = link_budget(snr_db, power, noise, users)
    ends = [End(rf=v_bb.shape[-2]), End(rf=rx if u_rf is None else u_rf.shape[-1])]
    if isinstance(design, Design):
        own = design.settings
        if snr_db is not None:
            budget, levels = own.power, (own.power / budget,) * users
        else:
            budget = own.power if power is None else budget
            levels = own.noise if noise is None else levels
        weights = own.weights if weights is None else weights
        ends = [evolve(own.tx, rf=ends[0].rf), evolve(own.rx, rf=ends[1].rf)]
    with np.errstate(over="ignore", invalid="ignore"):
        x = v_bb if v_rf is None else v_rf @ v_bb
        spent = squared_norm(x) / len(x)
    if not spent < 1e100 * budget:
        raise InputError("the design's power overflows: check the units of v_bb")
    violations, notes = [], []
    if snr_db is not None and not isinstance(design, Design) and spent > 0:
        budget, levels = spent, (spent / budget,) * users
        notes.append("The design records no budget, so the SNR refers to the power that it spends.")
    if spent > budget * (1 + _TOLERANCE):
        violations.append(f"it spends a power of {spent:.7g}, above the budget of {budget:.7g}")
    elif spent < 0.99 * budget:
        notes.append(f"It spends only {100 * spent / budget:.3g}% of the power budget.")
    for side, analog, end, end_bits, wires, handler in (
        ("tx", v_rf, ends[0], bits if tx_bits is None else tx_bits, connection, tx_handler),
        ("rx", u_rf, ends[1], bits if rx_bits is None else rx_bits, rx_connection, rx_handler),
    ):
        # Bits and a list of values exclude each other, so the caller's replace the design's.
        if end_bits is not None:
            kept = None if listed_values(end.handler) else end.handler
            end = evolve(end, bits=resolution("bits", end_bits), handler=kept)
        elif handler is not None and (listed_values(handler) or not isinstance(handler, str)):
            end = evolve(end, bits=None)
        if wires is not None:
            end = evolve(end, connection=checks.wiring("connection", wires))
        broken, assumed = _check_analog(side, analog, end, handler)
        violations += broken
        notes += assumed
    system = System(
        h=checks.unit_channels(drops[0], budget, levels),
        streams=v_bb.shape[-1] // users,
        tx_rf=tx,
        rx_rf=rx,
        tx_handler=Continuous(),
        rx_handler=Continuous(),
        weights=np.ones(users),
    )
    x = np.broadcast_to(x / np.sqrt(budget), (tones, *x.shape[1:]))
    result = Evaluation(
        user_rates=user_rates(system, x, u_rf),
        violations=tuple(violations),
        notes=tuple(notes),
        power=spent,
        budget=budget,
        noise=levels,
        weights=checks.user_weights(weights, users),
        conjugate_rate=float(user_rates(evolve(system, h=system.h.conj()), x, u_rf).sum()),
    )
    for doubt in doubts([design], h, [result]):
        warnings.warn(doubt, MismatchWarning, stacklevel=2)
    return result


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


def _check_analog(
    side: str, analog: Array | None, end: End, given: Any
) -> tuple[list[str], list[str]]:
    """The violations and the notes of one end."""
    name, who = ("v_rf", "transmitter is") if side == "tx" else ("u_rf", "receivers are")
    if analog is None:
        return [], [f"The {who} fully digital: there is no {name} with phase shifters to check."]
    known = (
        given is not None
        or end.handler in (None, *pdd.available("handler"))
        or bool(listed_values(end.handler))
    )
    chosen = (end.handler if given is None else given) if known else None
    entries = Entries(checks.handler_for(end, analog.shape[-2], side, chosen), analog.shape[-2:])
    # An unknown handler's values may be of any size.
    rounding = _TOLERANCE * (abs(entries.unit) if known else abs(analog).max())
    faults = {"not zero where there is no connection": ~entries.wired & (abs(analog) > rounding)}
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
