"""What a study records of a design."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from attrs import evolve

from pdd import Array, RealArray, Status
from pdd_precoding.goals.link import Metrics
from pdd_precoding.goals.objective import SLACK
from pdd_precoding.model.building import system_for
from pdd_precoding.model.design import FITTING_ERROR, Design, history_meaning
from pdd_precoding.model.identity import is_identity
from pdd_precoding.model.system import side_by_side
from pdd_precoding.rates.exact import user_rates
from pdd_precoding.studies.drops import Drop
from pdd_precoding.studies.stages import labelled_stages

_IDLE_SHARE = 1e-6
"""A stream with less of the power than this is not served."""


class _Score(NamedTuple):
    rates: RealArray
    goal_value: float
    outage: float


def metrics_of(design: Design, drop: Drop, arguments: Mapping[str, Any]) -> dict[str, float]:
    """Rates, the goal and outage are those on the drop's truths, if it has any."""
    # A product with a digital design's identity would cost the square of its antennas.
    x = design.v_bb if is_identity(design.v_rf) and design.delays is None else design.precoder
    users, _, streams = x.shape[-3:]
    by_station = x.reshape(-1, math.prod(design.v_rf.shape[:-2]), *x.shape[-3:])
    x = by_station.swapaxes(1, 2).reshape(len(by_station), users, -1, streams)
    powers = np.linalg.svd(x, compute_uv=False) ** 2  # (subcarrier, user, stream)
    watts = float(powers.sum() / len(x))
    if drop.truths is None:
        assert design.goal_value is not None
        score = _Score(design.user_rates, design.goal_value, design.status is Status.INFEASIBLE)
    else:
        score = _on_truths(design, side_by_side(x), watts, drop, arguments)
    goal = {"goal_value": score.goal_value}
    weighted = {"weighted_rate": float(np.dot(score.rates, design.settings.weights))}
    # What was maximised comes first, and so is what reports show.
    metrics = (goal if "goal" in arguments else weighted if "weights" in arguments else {}) | {
        "sum_rate": float(score.rates.sum()),
        **weighted,
        "least_rate": float(score.rates.min()),
        "kkt_residual": design.kkt_residual,
        "iterations": len(design.history),
        **{f"rate_{user}": rate for user, rate in enumerate(score.rates.tolist())},
    }
    for label, stage in labelled_stages(design).items():
        metrics |= {f"rate_after_{label}": stage.sum_rate, f"seconds_in_{label}": stage.seconds}
    served = int((powers > _IDLE_SHARE * watts).sum((1, 2)).max())
    metrics |= {**goal, "power_spent": watts, "streams_served": served}
    if design.settings.stations:
        metrics |= {
            f"station_power_{n}": one for n, one in enumerate(design.station_power.tolist())
        }
    if design.settings.min_rate is not None:
        metrics["outage"] = float(score.outage)
    if drop.truths is not None:
        metrics["expected_rate"] = design.sum_rate
    return metrics


def scales_of(design: Design, metrics: Mapping[str, float]) -> dict[str, float]:
    """The metrics that the history leads to, with their factors. The most telling comes first."""
    meaning, factor = history_meaning(design)
    goal, plain = design.settings.goal, set(design.settings.weights) == {1}
    if meaning == FITTING_ERROR:
        return {}
    if goal == "least-power":
        return {"power_spent": factor, "goal_value": -factor}
    # The goal leaves out users that nothing reaches, whose rate of zero is the least.
    least = goal == "max-min" and plain and design.user_rates.all()
    sums = ("expected_rate", "sum_rate") * plain + ("weighted_rate",)
    names = *(sums if goal == "sum-rate" else ("least_rate",) * bool(least)), "goal_value"
    return {name: factor for name in names if name in metrics}


def _on_truths(
    design: Design, x: Array, watts: float, drop: Drop, arguments: Mapping[str, Any]
) -> _Score:
    """The precoder and U_RF stay as they are, and each receiver has the best U_BB for the truth."""
    assert drop.truths is not None
    settings, handlers = design.settings, (arguments.get(f"{end}_handler") for end in ("tx", "rx"))
    system = system_for(
        drop.truths, settings, *handlers, goal=settings.goal, wideband=design.wideband
    )
    x, u_rf = x / math.sqrt(settings.power), None if is_identity(design.u_rf) else design.u_rf
    truths = [system.h] if system.samples is None else system.samples
    each = np.array([user_rates(evolve(system, h=h, samples=None), x, u_rf) for h in truths])
    rates, goal = each.mean(0), system.aim.goal
    at = Metrics(rates, x, math.log(max(watts / settings.power, 1e-300)))
    value = goal.value(system.counted_weights, at) * goal.unit(
        fmean(settings.weights), settings.power
    )
    short = each < np.array(settings.min_rate or 0.0) - SLACK
    return _Score(rates, value, float(short.any(1).mean()))
