"""Design files: plain arrays in .npz or .mat, each with a leading drop axis."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from attrs import asdict, evolve

from pdd import Array, History, InputError, Status
from pdd.files import (
    PathLike,
    Selection,
    Variable,
    atomic_output,
    open_arrays,
    parse_indices,
    require_writable,
)
from pdd_blocks import Discrete
from pdd_precoding.channels.axes import numeric
from pdd_precoding.files.settings import read_settings
from pdd_precoding.model.design import Design, StageRecord
from pdd_precoding.model.identity import identity, is_identity

FORMAT_VERSION = 3
DESIGN_SUFFIXES = (".npz", ".mat")

_MATRICES = ("v_rf", "v_bb", "u_rf", "u_bb")
_OPTIONAL = ("single_change_gain", "goal_value")
"""Numbers that a design may lack. NaN stands for None."""
_ANALOG = {"v_rf": "tx", "u_rf": "rx"}
_MOST_WRITTEN_ANTENNAS, _MOST_IDENTITY_BYTES = 1024, 2**27
_MOST_BYTES = 2**31
"""Of a .mat variable, and of what the readers hand over at once."""
_BATCH_ENTRIES = 2**24
_HISTORY = ("objective", "violation", "optimality", "rho", "sweeps", "seconds")
_STEPS = ("iteration", "seconds", "objective")


def save_design(path: PathLike, design: Design | Sequence[Design]) -> None:
    """Write one design, or one for each drop, as .npz or .mat: whole, or not at all.

    Args:
        path: the file, whose suffix chooses the format.
        design: a Design, or a list of designs of equal sizes.

    Returns:
        None. The file holds plain arrays with a leading drop axis, and the settings as JSON.

    Example:
        >>> import numpy as np
        >>> from pdd_precoding import geometric_channel, precode, save_design
        >>> save_design("design.npz", precode(geometric_channel(users=2, rx=4, tx=16)))
        >>> np.load("design.npz")["v_rf"].shape
        (1, 16, 2)
    """
    designs = list(design) if isinstance(design, Sequence) else [design]
    if not designs or not all(isinstance(one, Design) for one in designs):
        raise InputError("save_design(path, design) needs a Design, or a list of one or more")
    target, arrays = require_writable(path, DESIGN_SUFFIXES), _arrays(designs)
    with atomic_output(target) as draft, draft.open("wb") as file:
        if target.suffix.lower() == ".npz":
            np.savez(file, **arrays)
            return
        from scipy.io import savemat

        # MATLAB rounds whatever is computed from an integer type. Only a seed needs all 64 bits.
        whole = [name for name in arrays if arrays[name].dtype.kind == "i" and name != "seed"]
        arrays |= {name: arrays[name].astype(float) for name in whole}
        if max(values.nbytes for values in arrays.values()) >= _MOST_BYTES:
            raise InputError(f"cannot write {path}: a .mat variable holds under 2 GiB; use .npz")
        savemat(file, arrays, oned_as="column")


def _arrays(designs: list[Design]) -> dict[str, Any]:
    def each(name: str) -> Array:
        return numeric(name, [getattr(design, name) for design in designs])

    alike = all(design.settings == designs[0].settings for design in designs)
    settings = [asdict(design.settings) for design in designs[: 1 if alike else None]]
    arrays = {name: each(name) for name in ("user_rates", "sum_rate", "kkt_residual")}
    for name in _MATRICES:
        arrays |= _stacked(name, [np.asanyarray(getattr(design, name)) for design in designs])
    arrays |= {
        "format_version": np.array(FORMAT_VERSION),
        "wideband": np.array(designs[0].wideband),
        "settings": np.array(json.dumps(settings[0] if alike else settings)),
        "status": np.array([design.status.value for design in designs]),
        **_end_to_end("history", _HISTORY, [design.history for design in designs]),
        **_end_to_end("steps", _STEPS, [design.history.steps for design in designs]),
    }
    if max(seeds := [design.settings.seed for design in designs]) < 2**63:
        arrays["seed"] = np.array(seeds)
    for name in _OPTIONAL:
        values = [getattr(design, name) for design in designs]
        if any(value is not None for value in values):
            arrays[name] = np.array(values, dtype=float)
    if any(delayed := [design.delays is not None for design in designs]):
        if not all(delayed):
            raise InputError("only some of the designs have delay lines: save those apart")
        arrays["delays"] = each("delays")
    if any(origins := [design.origin and dict(design.origin) for design in designs]):
        arrays["origin"] = np.array(json.dumps(origins))
    if any(design.stages for design in designs):
        stages = [[stage._asdict() for stage in design.stages] for design in designs]
        arrays["stages"] = np.array(json.dumps(stages))
    for name, side in _ANALOG.items():
        bits, *others = {one[side]["bits"] for one in settings}
        if bits is not None and not others and name in arrays and not is_identity(arrays[name]):
            codes = np.where(arrays[name] == 0, -1, Discrete(bits).codes(arrays[name]))
            arrays[f"{name}_codes"] = codes.astype(np.int32)
    return arrays


def _end_to_end(table: str, columns: Sequence[str], each: list[Any]) -> dict[str, Array]:
    """The columns of the drops' tables, which differ in length, one drop after another."""
    joined = {name: np.concatenate([getattr(one, name) for one in each]) for name in columns}
    joined["length"] = np.array([len(one) for one in each])
    return {f"{table}_{name}": values for name, values in joined.items()}


def _stacked(name: str, matrices: list[Array]) -> dict[str, Any]:
    """One matrix of every drop. In place of large identities, `NAME_identity` has their size."""
    first = matrices[0]
    if name in _ANALOG and all(one.shape == first.shape and is_identity(one) for one in matrices):
        size = first.shape[-1]
        if size > _MOST_WRITTEN_ANTENNAS or first.nbytes * len(matrices) > _MOST_IDENTITY_BYTES:
            return {f"{name}_identity": np.array(size)}
    if first.nbytes > _MOST_BYTES:
        raise InputError(f"one drop's {name} is above 2 GiB, which load_design could not read")
    return {name: numeric(name, matrices)}


def load_design(path: PathLike, *, drops: Selection = None) -> Design | list[Design]:
    """Read what `save_design` or `pdd precode --out` wrote.

    Args:
        path: an .npz or .mat file, of this release or an earlier one.
        drops: the indices to read, as for `load_channels`.

    Returns:
        A Design for one drop, and a list for several. `precode_drops` takes either as `start`.

    Example:
        >>> from pdd_precoding import geometric_channel, load_design, precode, save_design
        >>> save_design("design.mat", precode(geometric_channel(users=2, rx=4, tx=16), bits=3))
        >>> load_design("design.mat").settings.tx.bits
        3
    """
    with open_arrays(path) as contents:
        by_name = {found.name: found for found in contents.variables}
        designs = list(read_designs(by_name, drops).values())
    return designs if len(designs) > 1 else designs[0]


def read_designs(file: Mapping[str, Variable], drops: Selection) -> dict[int, Design]:
    """The chosen designs by drop, among an open file's variables."""

    def stored(name: str) -> Variable:
        if name not in file:
            raise InputError(f"it is not a whole design file from pdd: it has no {name}")
        return file[name]

    def flat(name: str, size: int) -> Array:
        values = numeric(name, stored(name).read() + 0).ravel()
        if values.size != size or values.dtype.kind == "c":
            raise InputError(f"{name} must hold {size} real numbers, and has {values.size} entries")
        return values

    def optional(name: str) -> list[float | None]:
        values = flat(name, count) if name in file else np.full(count, np.nan)
        return [None if math.isnan(value) else float(value) for value in values]

    def tables(table: str, columns: Sequence[str], counter: str) -> list[dict[str, Any]]:
        """Each drop's part of what `_end_to_end` joined. MATLAB files hold `counter` as doubles."""
        ends = flat(f"{table}_length", count).astype(int).cumsum()
        whole = {name: flat(f"{table}_{name}", ends[-1]) for name in columns}
        whole[counter] = whole[counter].astype(int)
        parts = map(slice, [0, *ends], ends)
        return [{name: values[part] for name, values in whole.items()} for part in parts]

    def from_json(name: str) -> Any:
        return json.loads("".join(stored(name).strings()))

    (version,) = flat("format_version", 1)
    if version not in range(1, FORMAT_VERSION + 1):
        advice = ": upgrade pdd from its source" if version > FORMAT_VERSION else ""
        raise InputError(
            f"its format version is {version:g}, "
            f"and this release reads 1 to {FORMAT_VERSION}{advice}"
        )
    statuses, wideband = stored("status").strings(), bool(flat("wideband", 1)[0])
    count, chosen = len(statuses), parse_indices("drop", drops, len(statuses))
    order = np.arange(count) if chosen is None else chosen
    given = from_json("settings")
    axes = {bool(one.get("stations")) for one in (given if isinstance(given, list) else [given])}
    if len(axes) != 1:
        raise InputError("its settings must give stations to all of its drops, or to none")
    matrices: dict[str, list[Array]] = {}
    # The axes of an end's owners: any stations, or the users.
    for end, owners, ndim in (("v", max(axes), 4 + max(axes)), ("u", 1, 4)):
        digital = matrices[f"{end}_bb"] = _by_drop(
            stored(f"{end}_bb"), ndim + wideband, count, order
        )
        if f"{end}_rf_identity" not in file:
            matrices[f"{end}_rf"] = _by_drop(stored(f"{end}_rf"), 3 + owners, count, order)
            continue
        # The digital matrix has the same size, and unlike a bare number it is backed by data.
        shape = digital[0].shape[wideband:]
        matrices[f"{end}_rf"] = [identity((*shape[:owners], shape[-2], shape[-2])) for _ in order]
    sizes = _matching_sizes(matrices)
    rates = flat("user_rates", count * sizes[1]).reshape(count, -1).astype(float)
    residuals = flat("kkt_residual", count)
    gains, goal_values = map(optional, _OPTIONAL)
    delays = _by_drop(file["delays"], 3, count, order) if "delays" in file else None
    histories = [History(**one) for one in tables("history", _HISTORY, "sweeps")]
    if "steps_length" in file:  # Without them, a history's steps are its outer iterations.
        pairs = zip(histories, tables("steps", _STEPS, "iteration"), strict=True)
        histories = [evolve(one, steps=evolve(one.steps, **steps)) for one, steps in pairs]
    shared = None if isinstance(given, list) else read_settings(given, sizes)
    origins = from_json("origin") if "origin" in file else [None] * count
    stages = from_json("stages") if "stages" in file else [()] * count
    designs = {
        drop: Design(
            **{name: values[position] for name, values in matrices.items()},
            user_rates=rates[drop],
            status=Status(statuses[drop]),
            kkt_residual=float(residuals[drop]),
            single_change_gain=gains[drop],
            settings=shared or read_settings(given[drop], sizes),
            history=histories[drop],
            origin=_origin(origins[drop]),
            stages=tuple(map(_stage, stages[drop])),
            delays=None if delays is None else delays[position].real.copy(),
            goal_value=goal_values[drop],
        )
        for position, drop in enumerate(order.tolist())
    }
    for design in designs.values():
        _require_delays(design)
    return designs


def _require_delays(design: Design) -> None:
    """Without its delays, a design would silently be another one."""
    shape = (design.settings.delays, design.v_rf.shape[-1])
    if design.delays is None and shape[0] and not is_identity(design.v_rf):
        raise InputError("it is not a whole design file from pdd: it has no delays")
    if design.delays is not None and design.delays.shape != shape:
        raise InputError(f"delays has shape {design.delays.shape}, but its settings need {shape}")


def _by_drop(variable: Variable, ndim: int, count: int, order: Array) -> list[Array]:
    """The matrices of these drops. Together they may exceed what one read is allowed."""
    variable = variable.padded(ndim)
    if not variable.is_numeric or len(variable.shape) != ndim or variable.shape[0] != count:
        raise InputError(f"{variable} must have {ndim} axes, the first of length {count}")
    step = max(_BATCH_ENTRIES // max(math.prod(variable.shape[1:]), 1), 1)
    found = {}
    for drops in np.split(np.sort(order), range(step, len(order), step)):
        values = variable.read([drops, *[None] * (ndim - 1)])
        if not (values.size and np.isfinite(values).all()):
            raise InputError(f"{variable.name} is empty, or has NaN or infinite entries")
        for drop, one in zip(drops.tolist(), values, strict=True):
            digital = variable.name in _ANALOG and is_identity(one)
            found[drop] = identity(one.shape) if digital else np.array(one, complex, order="C")
    return [found[drop] for drop in order.tolist()]


def _origin(stored: Any) -> dict[str, str] | None:
    if stored is None:
        return None
    origin = {key: str(value) for key, value in dict(stored).items()}
    return origin | {"drop": str(int(origin["drop"]))}


def _stage(stored: dict[str, Any]) -> StageRecord:
    name, sum_rate, seconds, iterations = StageRecord(**stored)
    return StageRecord(str(name), float(sum_rate), float(seconds), int(iterations))


def _matching_sizes(matrices: Mapping[str, list[Array]]) -> tuple[int, ...]:
    """The subcarriers, users, rx, stations and tx, once the four matrices agree on every size."""
    v_rf, v_bb, u_rf, u_bb = (matrices[name][0].shape for name in _MATRICES)
    (*stations, tx, tx_rf), (users, rx, rx_rf), tones, streams = v_rf, u_rf, u_bb[:-3], u_bb[-1]
    if (v_bb, u_bb[-3:-1]) != ((*tones, *stations, users, tx_rf, streams), (users, rx_rf)):
        raise InputError(
            f"its matrices do not fit together: v_rf {v_rf}, v_bb {v_bb}, u_rf {u_rf}, u_bb {u_bb}"
        )
    return math.prod(tones), users, rx, math.prod(stations), tx
