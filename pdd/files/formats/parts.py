"""Complex numbers that a header spreads over two columns: real and imaginary, or polar."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.formats.labels import Line
from pdd.files.variables import joined

_REAL, _IMAGINARY = "re|real|realpart", "im|img|imag|imagpart|imaginary"
_MAGNITUDE, _PHASE = "mag|magn|magnitude|abs|amp|ampl|amplitude|mod|modulus", "ph|pha|phs|phase|arg"
_LEVEL, _ANGLE = "gain|power|pow|loss|pathloss|db", "ang|angle|phi|theta|deg|rad"
_UNITS = {"db", "deg", "rad", "lin", "linear"}
_ODD_UNITS = {"dbm", "dbw", "mw", "pi", "cycle", "cycles", "turns", "grad", "mrad", "squared"}
_SYMBOLS = {
    r"dB([mW]?)|(?<=[a-z]{3})db(?![a-z])": r" db\1 ",
    r"(?i:degrees?)|(?<=[a-z]{3})deg(?![a-z])|°": " deg ",
    r"(?i:radians?)|(?<=[a-z]{3})rad(?![a-z])": " rad ",
    r"(?i:in[-_ ]?phase)": " i ",
    r"(?i:quadrature)": " q ",
    r"\|(.*)\|": r" abs \1",
    "∠": " phase ",
    "π": " pi ",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d{1,18}")
# A whole turn, as it reads when rounded to one decimal.
_MOST_RADIANS = 6.3


class _Form(NamedTuple):
    """The words for two parts. `sure` ones mean nothing else, so they need not name one array."""

    first: str
    second: str
    polar: bool = False
    sure: bool = False


# In order of preference: a table may repeat its entries in another form.
_FORMS = (
    _Form(_REAL, _IMAGINARY, sure=True),
    _Form(_MAGNITUDE, _PHASE, polar=True, sure=True),
    _Form("r", "i"),
    _Form("i", "q"),
    _Form(_LEVEL, _PHASE, polar=True, sure=True),
    _Form(f"{_MAGNITUDE}|{_LEVEL}", _ANGLE, polar=True),
)


class _Part(NamedTuple):
    """What the name at `place` has besides its part and unit: for H_re_2, ("h",) and (2,)."""

    place: int
    stem: tuple[str, ...]
    numbers: tuple[int, ...]


class Pairs(NamedTuple):
    """Where each entry's two parts are among some names, and the names that lack their partner."""

    places: list[tuple[int, int]]
    lone: list[int]
    polar: bool


def pairs_in(names: Sequence[str]) -> Pairs | None:
    """The pairs in the order of their numbers; None if the names do not speak of two parts."""
    words = [_words(name) for name in names]
    for form in _FORMS:
        firsts, seconds = (_parts(words, pattern) for pattern in (form.first, form.second))
        # Beside numbered columns, a plain `gain` or `real` is about the whole row.
        if any(part.numbers for part in firsts) and any(part.numbers for part in seconds):
            firsts, seconds = _numbered(firsts), _numbered(seconds)
        elif form.second == _ANGLE and not _parts(words, _MAGNITUDE):
            continue  # A power against an angle is a pattern, or a list of paths.
        if form.sure and all(len({part.stem for part in side}) == 1 for side in (firsts, seconds)):
            firsts, seconds = (
                [one._replace(stem=()) for one in side] for side in (firsts, seconds)
            )
        first, second = _keyed(firsts), _keyed(seconds)
        keys = [key for key in first if key in second and first[key] != second[key]]
        # Magnitudes and phases that do not match up must not pass for real and imaginary parts.
        if not (keys or (form.polar and form.sure and firsts and seconds and firsts != seconds)):
            continue
        if len({stem for stem, *_ in keys}) == 1:
            keys.sort()
        lone = [place for side in (first, second) for place in side.values()]
        places = [(first[key], second[key]) for key in keys]
        return Pairs(places, sorted({*lone}.difference(*places)), form.polar)
    return None


def _words(name: str) -> list[str]:
    name = name.replace("_", " ")
    for symbol, word in _SYMBOLS.items():
        name = re.sub(symbol, word, name)
    return [word.lower() for word in _WORD.findall(name)]


def _parts(names: list[list[str]], pattern: str) -> list[_Part]:
    """The names with one of these words. The matrix's own letter may be attached, as in hre."""
    word, parts = re.compile(f"h?(?:{pattern})h?"), []
    for place, words in enumerate(names):
        rest = [one for one in words if not word.fullmatch(one)]
        if len(rest) < len(words):
            numbers = tuple(int(one) for one in rest if one.isdecimal())
            stem = (one for one in rest if one.isalpha() and one not in _UNITS | _ODD_UNITS)
            parts.append(_Part(place, tuple(stem), numbers))
    return parts


def _numbered(parts: list[_Part]) -> list[_Part]:
    """With their like: pandas tells equal names apart as real, real.1, real.2."""
    stems = {part.stem for part in parts if part.numbers}
    return [part for part in parts if part.stem in stems]


def _keyed(parts: list[_Part]) -> dict[tuple[tuple[str, ...], tuple[int, ...], int], int]:
    """Each part's place. Equal names, as in re, im, re, im, are told apart by their turn."""
    turns, places = Counter[object](), {}
    for place, stem, numbers in parts:
        places[stem, numbers, turns[stem, numbers]] = place
        turns[stem, numbers] += 1
    return places


def require_partners(pairs: Pairs, lines: Sequence[Line]) -> None:
    if pairs.lone:
        parts = "magnitude and a phase" if pairs.polar else "real and an imaginary part"
        raise InputError(f"{lines[pairs.lone[0]]} has no partner: each entry needs a {parts}")


def entries_of(pairs: Pairs, lines: Sequence[Line]) -> tuple[Array, list[str]]:
    """The complex numbers, with a row for each pair of these lines; and notes on the reading."""
    firsts, seconds = ([lines[n] for n in side] for side in zip(*pairs.places, strict=True))
    if pairs.polar:
        (sizes, scale), (angles, unit) = _magnitudes(firsts), _phases(seconds)
        values, form = sizes * np.exp(1j * angles), f"{scale} and phases {unit}"
    else:
        values, form = joined(_stacked(firsts), _stacked(seconds)), "real and imaginary parts"
    more = " and the like" * (len(firsts) > 1)
    notes = [f"{firsts[0].name} with {seconds[0].name}{more} joined as {form}"]
    if pairs.places != sorted(pairs.places):
        notes.append("entries put in the order of the numbers in their names")
    return values, notes


def _stacked(lines: list[Line]) -> Array:
    return np.stack([line.values.real for line in lines])


def _stated(lines: list[Line], known: set[str], advice: str) -> set[str]:
    """Those of the known words that the names have. They must all have the same."""
    found = [set(_words(line.name or "")) & (known | _ODD_UNITS) for line in lines]
    for line, words in zip(lines, found, strict=True):
        if words & _ODD_UNITS:
            raise InputError(f"{line} has a unit that pdd does not read: {advice}")
        if words != found[0]:
            raise InputError(f"{lines[0]} and {line} do not name the same unit: {advice}")
    return found[0]


def _magnitudes(lines: list[Line]) -> tuple[Array, str]:
    advice = "give magnitudes, named as in mag0 if linear and mag0_db if in dB"
    values, words = _stacked(lines), _stated(lines, set(_LEVEL.split("|")), advice)
    if "db" in words:
        loss = bool(words & {"loss", "pathloss"})
        with np.errstate(over="ignore"):
            sizes = 10 ** ((-values if loss else values) / 20)
        if not np.isfinite(sizes).all():
            raise InputError(f"{lines[0]} and the like reach {abs(values).max():g}, which is no dB")
        return sizes, "losses in dB" if loss else "magnitudes in dB"
    if words and not _parts([_words(lines[0].name or "")], _MAGNITUDE):
        raise InputError(f"the unit of {lines[0]} is unclear (amplitude, power or dB): {advice}")
    for line in lines:
        if (lowest := line.values.real.min()) < 0:
            raise InputError(
                f"the unit of {line} is unclear, since {lowest:g} is no linear magnitude: {advice}"
            )
    return values, "linear magnitudes"


def _phases(lines: list[Line]) -> tuple[Array, str]:
    advice = "name the unit, as in phase0_deg or phase0_rad"
    values, words = _stacked(lines), _stated(lines, {"deg", "rad"}, advice)
    if words:
        return (values * math.pi / 180, "in degrees") if "deg" in words else (values, "in radians")
    for line in lines:
        if (largest := abs(line.values).max()) > _MOST_RADIANS:
            raise InputError(
                f"the unit of {line} is unclear, since {largest:g} could be degrees or unwrapped "
                f"radians: {advice}"
            )
    return values, "taken as radians (none is beyond 2 pi)"
