"""Precoding as a study runs it: [channel], [system] and [solver]."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from attrs import evolve

import pdd
from pdd import InputError
from pdd.inputs import positive_number, unknown_name
from pdd.studies import Experiment, Outcome, Trial, keywords, shown, solver_choices, solver_keys
from pdd_precoding.api.precode import precode
from pdd_precoding.channels.axes import arrange
from pdd_precoding.model.arguments import stream_settings
from pdd_precoding.model.budget import judged_elsewhere, warn_if_weak
from pdd_precoding.model.building import stream_counts
from pdd_precoding.model.contract import BLOCKS, EFFORTS
from pdd_precoding.model.design import Design
from pdd_precoding.studies.drops import KEYS, Drop, Drops
from pdd_precoding.studies.metrics import metrics_of, scales_of

_SEARCH = ("effort", "time_limit", "stages")
_NOT_SYSTEM = ("h", "axes", "method", "seed", "start", "callback", "blocks", "order", "rule")
_NEVER_TEXT = ("below_zero",)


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
        "channel.stations": "Base stations",
        "system.serving": "Stations that serve a user",
        "channel.side": "Side of the area (m)",
        "channel.subcarriers": "Subcarriers",
        "system.tx_rf": "Transmit RF chains",
        "system.rx_rf": "Receive RF chains",
        "system.streams": "Streams per user",
        "system.bits": "Phase resolution (bits)",
        "system.min_rate": "Rate floor (bit/s/Hz)",
        "system.antenna_power": "Power limit of an antenna",
        "system.delays": "Delay lines per RF chain",
        "system.max_delay": "Longest delay (s)",
        "channel.angle_error_deg": "Angle error (degrees)",
        "channel.phase_error_deg": "Phase error (degrees)",
        "channel.samples": "Channel samples",
        "sum_rate": "Sum rate (bit/s/Hz)",
        "weighted_rate": "Weighted sum rate (bit/s/Hz)",
        "rate": "User rate (bit/s/Hz)",
        "least_rate": "Lowest user rate (bit/s/Hz)",
        "expected_rate": "Expected sum rate (bit/s/Hz)",
        "goal_value": "Value of the goal",
        "power_spent": "Power spent",
        "station_power": "Power spent by a station",
        "streams_served": "Streams served",
        "outage": "Outage probability",
    }
    arrays: ClassVar = {
        "system.weights": 1,
        "system.connection": 2,
        "system.rx_connection": 2,
        "system.serving": 2,
        "channel.stations": 2,
        "channel.users": 2,
        "system.frequencies": 1,
        "channel.frequencies": 1,
        "channel.shape": 1,
    }

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._drops = Drops(folder)
        self._checked: set[str] = set()

    def methods(self) -> list[str]:
        return pdd.available("method", "precoding")

    def keys(self) -> list[str]:
        system = keywords(precode, but=_NOT_SYSTEM + _SEARCH + _NEVER_TEXT)
        return [
            *(f"channel.{name}" for name in KEYS),
            *(f"system.{name}" for name in system),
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
        return partial(_run, self._drops.source(trial), _arguments(trial))

    def check(self, trial: Trial) -> None:
        """`precode` knows its own rules, so it is asked for the cheapest design there is."""
        is_hybrid = trial.method != self.reference
        if (settings := f"{is_hybrid} {shown(trial.settings)}") in self._checked:
            return
        self._checked.add(settings)
        arguments = _arguments(trial)
        if arguments.get("effort", "normal") not in EFFORTS:
            raise unknown_name("effort", arguments["effort"], EFFORTS)
        if arguments.get("time_limit") not in (None, np.inf):
            positive_number("time_limit", arguments["time_limit"])
        _require_stages(trial.section("solver").get("stages", "default"))
        probe = {"method": "digital", "effort": "quick", "time_limit": 1e-9, "stages": None}
        drop = self._drops.source(trial)()
        link = (design := _design(drop, arguments | probe)).settings
        if is_hybrid:  # Unlike the probe, it needs an RF chain for each stream.
            (users, rx, _), tx = design.u_rf.shape, design.v_rf.shape[-2]
            stream_settings(
                arguments.get("streams", 1), users, arguments.get("tx_rf") and link.tx.rf, None
            )
            stream_counts(evolve(link, method=trial.method), users, rx, tx)
        _require_one_band(drop, link.frequencies)
        # Files and the network model have path loss, which the budget must match.
        if drops := self._drops.in_file(trial) or [drop.known] * bool(link.stations):
            warn_if_weak([arrange(one, one.axes)[0] for one in drops], link.power, link.noise)

    def drops(self, trial: Trial) -> int | None:
        return None if (drops := self._drops.in_file(trial)) is None else len(drops)

    def inputs(self) -> Mapping[str, str]:
        return self._drops.digests()


def _require_one_band(drop: Drop, given: tuple[float, ...] | None) -> None:
    if given and drop.frequencies is not None and not np.allclose(given, drop.frequencies, 1e-9):
        raise InputError(
            "[system] gives other frequencies than the model in [channel] has: "
            "leave them out of [system], and the model's are used"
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


def _design(drop: Drop, arguments: Mapping[str, Any]) -> Design:
    if not arguments.keys() & {"frequencies", "carrier", "bandwidth"}:
        arguments = {**arguments, "frequencies": drop.frequencies}
    with judged_elsewhere():
        return precode(drop.known, axes=drop.known.axes, **arguments)


def _run(source: Callable[[], Drop], arguments: Mapping[str, Any]) -> Outcome:
    design = _design(drop := source(), arguments)
    metrics = metrics_of(design, drop, arguments)
    return Outcome(metrics, design.status, design.history, scales_of(design, metrics))
