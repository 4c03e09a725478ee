"""Precoding as a study runs it: [channel], [system] and [solver]."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

import pdd
from pdd import Array, InputError
from pdd.inputs import positive_number, unknown_name
from pdd.studies import Experiment, Outcome, Trial, keywords, shown, solver_choices, solver_keys
from pdd_precoding.api.precode import precode
from pdd_precoding.channels.axes import arrange, names_role
from pdd_precoding.channels.models import MODELS
from pdd_precoding.files.channels import load_channels
from pdd_precoding.formulation.problem import BLOCKS
from pdd_precoding.methods.contract import EFFORTS
from pdd_precoding.model.budget import judged_elsewhere, warn_if_weak
from pdd_precoding.model.design import Design
from pdd_precoding.studies.stages import labelled_stages

_SEARCH = ("effort", "time_limit", "stages")
_READING = keywords(load_channels, but=["path"])
_NOT_SYSTEM = ("h", "axes", "method", "seed", "start", "callback", "blocks", "order", "rule")


class PrecodingExperiment(Experiment):
    """Any precoding methods, on channels from a model or a file."""

    problem = "precoding"
    reference = "digital"
    labels: ClassVar = {
        "system.snr_db": "SNR (dB)",
        "system.power": "Transmit power",
        "channel.tx": "Transmit antennas",
        "channel.rx": "Receive antennas",
        "channel.users": "Users",
        "channel.subcarriers": "Subcarriers",
        "system.tx_rf": "Transmit RF chains",
        "system.rx_rf": "Receive RF chains",
        "system.streams": "Streams per user",
        "system.bits": "Phase resolution (bits)",
        "sum_rate": "Sum rate (bit/s/Hz)",
        "weighted_rate": "Weighted sum rate (bit/s/Hz)",
        "least_rate": "Lowest user rate (bit/s/Hz)",
    }
    arrays: ClassVar = {
        "system.weights": 1,
        "system.connection": 2,
        "system.rx_connection": 2,
        "channel.shape": 1,
    }

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._files: dict[str, Array] = {}
        self._checked: set[str] = set()

    def methods(self) -> list[str]:
        return pdd.available("method", "precoding")

    def keys(self) -> list[str]:
        drawn = [name for model in MODELS.values() for name in keywords(model, but=["seed"])]
        return [
            *(f"channel.{name}" for name in ("model", *drawn, "file", *_READING)),
            *(f"system.{name}" for name in keywords(precode, but=_NOT_SYSTEM + _SEARCH)),
            *(f"solver.{name}" for name in _SEARCH),
            *solver_keys(BLOCKS),
        ]

    def is_swept(self, key: str, given: Any) -> bool:
        """Numbers make one handler and bare names one list of stages, so neither is swept."""
        if isinstance(given, list) and key in ("system.tx_handler", "system.rx_handler"):
            return not all(isinstance(one, int | float) for one in given)
        if isinstance(given, list) and key == "solver.stages":
            return not all(
                isinstance(one, str) and "," not in one and one != "default" for one in given
            )
        return super().is_swept(key, given)

    def prepare(self, trial: Trial) -> Callable[[], Outcome]:
        return partial(_run, self._channel(trial), _arguments(trial))

    def check(self, trial: Trial) -> None:
        """`precode` knows its own rules, so it is asked for the cheapest design there is."""
        if (settings := shown(trial.settings)) in self._checked:
            return
        self._checked.add(settings)
        arguments = _arguments(trial)
        if arguments.get("effort", "normal") not in EFFORTS:
            raise unknown_name("effort", arguments["effort"], EFFORTS)
        if arguments.get("time_limit") not in (None, np.inf):
            positive_number("time_limit", arguments["time_limit"])
        _require_stages(trial.section("solver").get("stages", "default"))
        probe = {"method": "digital", "effort": "quick", "time_limit": 1e-9, "stages": None}
        link = _design(self._channel(trial)(), arguments | probe).settings
        if "file" in (channel := trial.section("channel")):
            h = self._file(channel)
            warn_if_weak(h if h.ndim == 5 else h[:, None], link.power, link.noise)

    def drops(self, trial: Trial) -> int | None:
        channel = trial.section("channel")
        return len(self._file(channel)) if "file" in channel else None

    def inputs(self) -> Mapping[str, str]:
        return {
            f"the digest of the channels ({name})": hashlib.sha256(h.data).hexdigest()[:16]
            for name, h in self._files.items()
        }

    def _channel(self, trial: Trial) -> Callable[[], Array]:
        """A model's drop is drawn by the worker. A file's travels with the run."""
        channel = trial.section("channel")
        if "file" in channel:
            return partial(np.asarray, self._file(channel)[trial.drop])
        name = channel.pop("model", "geometric")
        if not isinstance(name, str) or name not in MODELS:
            raise unknown_name("channel model", name, MODELS)
        _require_among(channel, keywords(MODELS[name], but=["seed"]), f"the model {name!r}")
        return partial(MODELS[name], seed=trial.seed, **channel)

    def _file(self, channel: dict[str, Any]) -> Array:
        """(drop, user, rx, tx), or (drop, subcarrier, user, rx, tx), read once."""
        name = shown(dict(sorted(channel.items())))
        if name not in self._files:
            file = channel.pop("file")
            if not isinstance(file, str):
                raise InputError(f"file={file!r}: must be a path in quotes")
            _require_among(channel, _READING, "a file")
            for key in ("users", "drops"):
                # A number would pick one index, where a model's `users` is a count.
                if not isinstance(channel.get(key, ""), str):
                    raise InputError(
                        f"channel.{key}={channel[key]!r}: with a file, give the indices to read "
                        'as text, such as "0-3" or "0,5,9"'
                    )
            path = self.folder / Path(file).expanduser()
            if not path.exists():  # A study written on Windows.
                path = self.folder / file.replace("\\", "/")
            loaded = load_channels(path, **channel)
            h = arrange(loaded.h, loaded.axes)
            wideband = names_role(loaded.axes, "subcarrier")
            self._files[name] = np.ascontiguousarray(h if wideband else h[:, 0])
        return self._files[name]


def _require_among(channel: Mapping[str, Any], valid: list[str], source: str) -> None:
    for key in channel:
        if key not in valid:
            raise InputError(
                f"channel.{key} does not go with {source}, which takes: {', '.join(valid)}"
            )


def _require_stages(stages: Any) -> None:
    names = stages.split(",") if isinstance(stages, str) else stages
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise InputError(f'stages={stages!r}: must be names, as in "start,blocks"')
    for name in names if stages != "default" else ():
        pdd.lookup("stage", name.strip(), "precoding")


def _arguments(trial: Trial) -> dict[str, Any]:
    search = {key: value for key, value in trial.section("solver").items() if key in _SEARCH}
    # The reference is what every list of stages is measured against.
    if trial.method == PrecodingExperiment.reference or search.get("stages") == "default":
        search.pop("stages", None)
    own = {"method": trial.method, "seed": trial.seed}
    return trial.section("system") | search | solver_choices(trial, BLOCKS) | own


def _design(h: Array, arguments: Mapping[str, Any]) -> Design:
    with judged_elsewhere():
        return precode(h, axes="subcarrier," * (h.ndim - 3) + "user,rx,tx", **arguments)


def _run(channel: Callable[[], Array], arguments: Mapping[str, Any]) -> Outcome:
    design = _design(channel(), arguments)
    # What was maximised comes first, and so is what reports show.
    weighted = {"weighted_rate": design.weighted_rate}
    metrics = (weighted if "weights" in arguments else {}) | {
        "sum_rate": design.sum_rate,
        **weighted,
        "least_rate": float(design.user_rates.min()),
        "kkt_residual": design.kkt_residual,
        "iterations": len(design.history),
        **{f"rate_{user}": rate for user, rate in enumerate(design.user_rates.tolist())},
    }
    for label, stage in labelled_stages(design).items():
        metrics |= {f"rate_after_{label}": stage.sum_rate, f"seconds_in_{label}": stage.seconds}
    return Outcome(metrics, design.status, design.history)
