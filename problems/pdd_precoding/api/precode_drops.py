"""`precode_drops`: independent drops on all cores."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdd import InputError
from pdd.inputs import whole_number
from pdd.parallel import with_plugins
from pdd_precoding.api.precode import precode
from pdd_precoding.channels.axes import Drop, arrange, each_drop
from pdd_precoding.files.origins import with_origin
from pdd_precoding.model.budget import judged_elsewhere, warn_if_weak
from pdd_precoding.model.design import Design

# Starting workers takes about a second, so less work than this is quicker without them.
_WORTH_WORKERS_SECONDS = 3.0


def precode_drops(
    h: ArrayLike,
    streams: int | Sequence[int] | str = 1,
    *,
    axes: str = "drop,user,rx,tx",
    jobs: int | None = None,
    start: Design | Sequence[Design] | None = None,
    serving: int | ArrayLike | None = None,
    progress: Callable[[], object] | None = None,
    **settings: Any,
) -> list[Design]:
    """One design for each drop, each exactly what `precode` gives for that drop alone.

    A drop that misses its `min_rate` has the status `infeasible`, and the others go on.

    Args:
        h: the channels of all drops.
        streams: for each user, as for `precode`.
        axes: those of `h`, in order. Without `drop`, there is one.
        jobs: processes; by default all cores, unless the work is too short to gain from them.
        start: one design for all drops, or one for each.
        serving: as for `precode`, or a mask for each drop: (drop, station, user).
        progress: called once for each finished drop.
        settings: any other keywords of `precode`, which hold for all drops.

    Returns:
        A list of `Design`, in the order of the drops.

    Example:
        >>> from pdd_precoding import geometric_channel, precode_drops
        >>> h = [geometric_channel(users=2, rx=4, tx=16, seed=seed) for seed in range(3)]
        >>> [design.v_rf.shape for design in precode_drops(h, streams=2, bits=3, jobs=1)]
        [(16, 4), (16, 4), (16, 4)]
    """
    drops = each_drop(h, axes)
    settings |= {"streams": streams, "axes": drops[0].axes}
    starts = list(start) if isinstance(start, Sequence) else [start] * len(drops)
    if len(starts) != len(drops):
        raise InputError(f"start has {len(starts)} designs: give one, or {len(drops)}: one a drop")
    masks = _masks(serving, len(drops))
    workers = None if jobs is None else whole_number("jobs", jobs, 1)
    designs: list[Design] = []

    def keep(design: Design) -> None:
        if not designs:
            each = [arrange(drop, drop.axes)[0] for drop in drops]
            warn_if_weak(each, design.settings.power, design.settings.noise)
        designs.append(with_origin(design, h, len(designs)))
        if progress is not None:
            progress()

    # The first drop runs here: it refuses bad settings, and compiles once for all workers.
    for drop, first, mask in zip(drops, starts, masks, strict=True):
        began = time.perf_counter()
        keep(_design(drop, start=first, serving=mask, **settings))
        left = len(drops) - len(designs)
        slow = len(designs) > 1 and (time.perf_counter() - began) * left > _WORTH_WORKERS_SECONDS
        # Once the main thread has ended, Python starts no more workers.
        can_start = threading.main_thread().is_alive()
        if can_start and left > 1 and (slow if workers is None else workers > 1):
            break
    else:
        return designs
    import joblib

    workers = workers or joblib.cpu_count()
    task = joblib.delayed(with_plugins(_design))
    tasks = [
        task(drops[n], start=starts[n], serving=masks[n], **settings)
        for n in range(len(designs), len(drops))
    ]
    for design in joblib.Parallel(min(workers, len(tasks)), return_as="generator")(tasks):
        keep(design)
    return designs


def _masks(serving: Any, count: int) -> list[Any]:
    """Each drop's `serving`, which `precode` will check."""
    if np.array(serving, dtype=object).ndim != 3:
        return [serving] * count
    if len(serving) != count:
        raise InputError(f"serving has {len(serving)} masks: give one, or {count}: one a drop")
    return list(serving)


def _design(h: Drop, **settings: Any) -> Design:
    with judged_elsewhere():
        return precode(h, **settings)
