"""A study's [channel]: each drop as a method knows it, and the truths that it is scored on."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, InputError
from pdd.inputs import unknown_name, whole_number
from pdd.studies import Trial, keywords, shown
from pdd_precoding.channels.axes import names_role, with_samples
from pdd_precoding.channels.models import MODELS, model_frequencies
from pdd_precoding.files.channels import load_channels

_READING = keywords(load_channels, but=["path"])
_DRAWING = {name: keywords(model, but=["seed"]) for name, model in MODELS.items()}
_UNCERTAIN = {"samples", "angle_error_deg", "phase_error_deg"}

KEYS = ("model", "file", "truths", *_READING, *(key for one in _DRAWING.values() for key in one))


@frozen(eq=False, kw_only=True)
class Drop:
    """Channels for `precode`. `known` and `truths` are (sample, subcarrier, user, rx, tx).

    Attributes:
        truths: None if the design is scored on what it knew.
        frequencies: a model's own, in hertz.
        antennas: each user's, if they differ.
    """

    known: Array
    wideband: bool
    truths: Array | None = None
    frequencies: Array | None = None
    antennas: tuple[int, ...] | None = None

    @property
    def axes(self) -> str:
        return "sample," * (len(self.known) > 1) + "subcarrier," * self.wideband + "user,rx,tx"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        kept = self.known.shape[:1] * (len(self.known) > 1) + self.known.shape[1:2] * self.wideband
        return np.array(self.known.reshape(*kept, *self.known.shape[2:]), dtype=dtype, copy=copy)


class Drops:
    """Draws from models, and reads each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[str, list[Drop]] = {}

    def source(self, trial: Trial) -> Callable[[], Drop]:
        """A model's drop is drawn by the worker. A file's travels with the run."""
        channel = trial.section("channel")
        uncertain = int("file" not in channel and bool(_UNCERTAIN & channel.keys()))
        truths = whole_number("truths", channel.pop("truths", uncertain), 0)
        if (drops := self.in_file(trial)) is not None:
            return partial(_held_out, drops[trial.drop], truths)
        name = channel.pop("model", "geometric")
        if not isinstance(name, str) or name not in MODELS:
            raise unknown_name("channel model", name, MODELS)
        _require_among(channel, _DRAWING[name], f"the model {name!r}")
        if truths and not uncertain:
            raise InputError(
                f"channel.{truths=} needs angle_error_deg or phase_error_deg: "
                "how far the truth lies from the estimate"
            )
        return partial(_drawn, MODELS[name], name, channel, truths, trial.seed)

    def in_file(self, trial: Trial) -> list[Drop] | None:
        """All drops, if they come from a file."""
        channel = trial.section("channel")
        if "file" not in channel:
            return None
        channel.pop("truths", None)
        if (name := shown(dict(sorted(channel.items())))) not in self._files:
            self._files[name] = self._read(channel.pop("file"), channel)
        return self._files[name]

    def digests(self) -> dict[str, str]:
        """Of each file that was read."""
        found = {}
        for name, drops in self._files.items():
            digest = hashlib.sha256()
            for drop in drops:
                digest.update(drop.known.data)
            found[f"the digest of the channels ({name})"] = digest.hexdigest()[:16]
        return found

    def _read(self, file: Any, reading: Mapping[str, Any]) -> list[Drop]:
        if not isinstance(file, str):
            raise InputError(f"file={file!r}: must be a path in quotes")
        _require_among(reading, _READING, "a file")
        for key in ("users", "drops"):
            # A number would pick one index, where a model's `users` is a count.
            if not isinstance(reading.get(key, ""), str):
                raise InputError(
                    f"channel.{key}={reading[key]!r}: with a file, give the indices to read "
                    'as text, such as "0-3" or "0,5,9"'
                )
        path = self._folder / Path(file).expanduser()
        if not path.exists():  # A study written on Windows.
            path = self._folder / file.replace("\\", "/")
        loaded = load_channels(path, **reading)
        if names_role(loaded.axes, "station"):
            raise InputError(f"{file} has several stations: a study takes one, so pick station=0")
        wideband, sizes = names_role(loaded.axes, "subcarrier"), loaded.antennas
        drops = np.ascontiguousarray(with_samples(loaded.h, loaded.axes))
        return [Drop(known=h, wideband=wideband, antennas=sizes) for h in drops]


def _require_among(channel: Mapping[str, Any], valid: list[str], source: str) -> None:
    for key in channel:
        if key not in valid:
            raise InputError(
                f"channel.{key} does not go with {source}, which takes: {', '.join(valid)}"
            )


def _held_out(drop: Drop, truths: int) -> Drop:
    """The first samples become the truths."""
    if truths >= len(drop.known):
        raise InputError(
            f"channel.{truths=}: a drop needs more samples than that, to leave one to design on, "
            f"and it has {len(drop.known)}; name the file's sample axis in axes"
        )
    return evolve(drop, known=drop.known[truths:], truths=drop.known[:truths]) if truths else drop


def _drawn(
    model: Callable[..., Array], name: str, settings: Mapping[str, Any], truths: int, seed: int
) -> Drop:
    """Truths are drawn first, so that they are the same however many samples a design gets."""
    samples = whole_number("samples", settings.get("samples", 0), 0)

    def draw(count: int) -> Array:
        h = model(**{**settings, "samples": count, "seed": seed})
        return h if count else h[None]

    h = draw(truths + samples)
    if truths and not samples:
        h = np.concatenate([h, draw(0)])
    drop = Drop(
        known=h if h.ndim == 5 else h[:, None],
        wideband=h.ndim == 5,
        frequencies=model_frequencies(name, settings),
    )
    return _held_out(drop, truths)
