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
from pdd_precoding.channels import axes
from pdd_precoding.channels.models import MODELS, model_frequencies
from pdd_precoding.channels.network import network_channel
from pdd_precoding.files.channels import load_channels

_READING = keywords(load_channels, but=["path"])
_MODELS: Mapping[str, Callable[..., Any]] = {**MODELS, "network": network_channel}
_DRAWING = {name: keywords(model, but=["seed"]) for name, model in _MODELS.items()}
_UNCERTAIN = {"samples", "angle_error_deg", "phase_error_deg"}

KEYS = ("model", "file", "truths", *_READING, *(key for one in _DRAWING.values() for key in one))


@frozen(eq=False, kw_only=True)
class Drop:
    """The channels that `precode` is given, as `known`.

    Attributes:
        truths: (sample, subcarrier, user, rx, all antennas); None to score on what was known.
        frequencies: a model's own, in hertz.
    """

    known: axes.Drop
    truths: Array | None = None
    frequencies: Array | None = None


class Drops:
    """Draws from models, and reads each file once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: dict[str, list[axes.Drop]] = {}

    def source(self, trial: Trial) -> Callable[[], Drop]:
        """A model's drop is drawn by the worker. A file's travels with the run."""
        channel = trial.section("channel")
        uncertain = int("file" not in channel and bool(_UNCERTAIN & channel.keys()))
        truths = whole_number("truths", channel.pop("truths", uncertain), 0)
        if (drops := self.in_file(trial)) is not None:
            return partial(_held_out, drops[trial.drop], truths)
        name = channel.pop("model", "geometric")
        if not isinstance(name, str) or name not in _MODELS:
            raise unknown_name("channel model", name, _MODELS)
        _require_among(channel, _DRAWING[name], f"the model {name!r}")
        if truths and not uncertain:
            raise InputError(
                f"channel.{truths=} needs angle_error_deg or phase_error_deg: "
                "how far the truth lies from the estimate"
            )
        return partial(_drawn, name, channel, truths, trial.seed)

    def in_file(self, trial: Trial) -> list[axes.Drop] | None:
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
                digest.update(np.ascontiguousarray(axes.arrange(drop, drop.axes)).data)
            found[f"the digest of the channels ({name})"] = digest.hexdigest()[:16]
        return found

    def _read(self, file: Any, reading: Mapping[str, Any]) -> list[axes.Drop]:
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
        return axes.each_drop(loaded, loaded.axes)


def _require_among(channel: Mapping[str, Any], valid: list[str], source: str) -> None:
    for key in channel:
        if key not in valid:
            raise InputError(
                f"channel.{key} does not go with {source}, which takes: {', '.join(valid)}"
            )


def _held_out(drop: axes.Drop, truths: int) -> Drop:
    """The first samples become the truths."""
    h = axes.with_stations(drop, drop.axes)[0]
    if truths >= len(h):
        raise InputError(
            f"channel.{truths=}: a drop needs more samples than that, to leave one to design on, "
            f"and it has {len(h)}; name the file's sample axis in axes"
        )
    kept = [role for role in drop.axes.split(",") if role != "sample" or len(h) > truths + 1]
    known, names = axes.in_usual_order(h[None, truths:], kept)
    held = h[:truths].reshape(truths, *h.shape[1:-2], -1) if truths else None
    return Drop(known=evolve(drop, h=known, axes=names), truths=held)


def _drawn(name: str, settings: Mapping[str, Any], truths: int, seed: int) -> Drop:
    """Truths are drawn first, so that they are the same however many samples a design gets."""
    samples = whole_number("samples", settings.get("samples", 0), 0)

    def draw(count: int) -> axes.Drop:
        """With a sample axis, even for the estimate alone."""
        drawn = _MODELS[name](**{**settings, "samples": count, "seed": seed})
        h = np.asarray(drawn) if count else np.asarray(drawn)[None]
        if isinstance(drawn, axes.Drop):
            return evolve(drawn, h=h, axes="sample," + drawn.axes.removeprefix("sample,"))
        return axes.Drop(h, "sample," + "subcarrier," * (h.ndim == 5) + "user,rx,tx")

    drop = draw(truths + samples)
    if truths and not samples:
        drop = evolve(drop, h=np.concatenate([drop.h, draw(0).h]))
    return evolve(_held_out(drop, truths), frequencies=model_frequencies(_MODELS[name], settings))
