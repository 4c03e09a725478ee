"""Which combination of method and settings each other one is compared with."""

from collections.abc import Mapping, Sequence

from pdd.errors import InputError, unknown_name
from pdd.studies.study import Point, shown

Baseline = tuple[str, str]
"""A key, which is a setting's or "method", and its value as it is shown."""


def cells(point: Point) -> dict[str, str]:
    """The method and the settings as they are shown, by key."""
    return {"method": point.method, **{key: shown(one) for key, one in point.settings.items()}}


def baseline_named(against: str, points: Sequence[Point], names: Mapping[str, str]) -> Baseline:
    """`against` is a method, a value of one of the settings in `names`, or "setting=value"."""
    if any(point.method == against for point in points):
        return "method", against
    values = dict.fromkeys((key, shown(one.settings.get(key))) for key in names for one in points)
    found = [
        (key, value)
        for key, value in values
        if against in (value, f"{names[key]}={value}", f"{key}={value}")
    ]
    if len(found) == 1:
        return found[0]
    spelt = [f"{names[key]}={value}" for key, value in found or values]
    if found:
        raise InputError(f"against={against!r} is ambiguous: write {' or '.join(spelt)}")
    raise unknown_name("baseline", against, {*spelt, *(point.method for point in points)})


def partners(points: Sequence[Point], baseline: Baseline | None) -> list[int | None]:
    """For each point, the number of the one that differs from it only in being the baseline."""
    if baseline is None:
        return [None] * len(points)
    key, value = baseline
    rows = [{key: shown(None)} | cells(point) for point in points]
    numbers = {frozenset(row.items()): number for number, row in enumerate(rows)}
    return [numbers.get(frozenset((row | {key: value}).items())) for row in rows]
