"""How a design's channels were chosen and scaled, and whether other channels differ in that."""

from collections.abc import Mapping, Sequence
from typing import Any

from attrs import evolve

from pdd.files import format_indices
from pdd_precoding.files.channels import Channels
from pdd_precoding.model.design import Design

Origin = Mapping[str, str]

# Another file, such as the truth behind an estimate, may hold the same channels in another way.
_ABOUT_ANY_FILE = ("users", "picks", "normalize", "conjugate")
_ABOUT_ONE_FILE = ("variable", "axes", "shape")
_MOST_SHOWN = 60


def origin_of(h: Any, position: int = 0) -> Origin | None:
    """Of one drop of loaded channels. A bare array has none."""
    if not (isinstance(h, Channels) and h.reading):
        return None
    return {**h.reading, "drop": str(h.drops[position])}


def with_origin(design: Design, h: Any, position: int = 0) -> Design:
    """The design, remembering which drop of `h` it was made for."""
    return evolve(design, origin=origin) if (origin := origin_of(h, position)) else design


def differences(designs: Sequence[Any], h: Any) -> list[str]:
    """A sentence for each way in which the drops of `h` are not those of their designs."""
    pairs = [
        (made, now)
        for position, design in enumerate(designs)
        if (made := getattr(design, "origin", None)) and (now := origin_of(h, position))
    ]
    found = {}
    if any(made["drop"] != now["drop"] for made, now in pairs):
        before, after = (
            format_indices(dict.fromkeys(int(origin["drop"]) for origin in side))
            for side in zip(*pairs, strict=True)
        )
        found["drops"] = before, after
    for made, now in pairs:
        for key in _ABOUT_ANY_FILE + _ABOUT_ONE_FILE * (made.get("file") == now["file"]):
            if made.get(key, now[key]) != now[key]:
                found[key] = made[key], now[key]
    return [
        f"the design was made for other channels: with {key} {_short(before)}, "
        f"and these have {key} {_short(after)}"
        for key, (before, after) in found.items()
    ]


def _short(text: str) -> str:
    return text[:_MOST_SHOWN] + "..." * (len(text) > _MOST_SHOWN) or "none"
