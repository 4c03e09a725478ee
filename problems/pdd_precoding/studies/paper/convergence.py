"""Figures 1 to 4: curves against the iteration, which are not sweeps."""

import math

import numpy as np
from attrs import evolve, frozen
from matplotlib.figure import Figure

import pdd
from pdd import Array, NotApplicable, Penalty, RealArray
from pdd.plots import COLOURS, new_figure
from pdd.studies import Report
from pdd_blocks import least_squares, squared_norm
from pdd_precoding.api.example import example
from pdd_precoding.model.contract import Options
from pdd_precoding.model.system import System
from pdd_precoding.wmmse.blocks import AnalogPrecoder
from pdd_precoding.wmmse.problem import random_state
from pdd_precoding.wmmse.state import State

_EXAMPLES = 10
_SHOWN_ITERATIONS = 80
_PHASE_STEPS = 40
_ALTERNATIONS = 300


@frozen(eq=False)
class Convergence:
    """Means over drops, by outer iteration, of `pdd-paper`; shares are in % of the digital rate."""

    objective: RealArray
    violation: RealArray
    final: dict[str, float]

    @classmethod
    def of(cls, report: Report) -> "Convergence":
        """A run that ended early keeps its last values."""
        runs = [run for run in report.runs() if run.metrics]
        digital = {run.drop: run.metrics["sum_rate"] for run in runs if run.method == "digital"}
        own = [run for run in runs if run.method == "pdd-paper"]
        length = max(_SHOWN_ITERATIONS, *(len(run.history["objective"]) for run in own))

        def held(name: str) -> RealArray:
            curves = [run.history[name] for run in own]
            return np.array([curve + curve[-1:] * (length - len(curve)) for curve in curves])

        # The objective is minus the rate in nats.
        scale = np.array([[-100 / math.log(2) / digital[run.drop]] for run in own])
        final = {one.method: 100 * (one.share or math.nan) for one in report.summary()}
        return cls((scale * held("objective")).mean(0), held("violation").mean(0), final)

    def draw(self) -> Figure:
        figure = new_figure(wide=True)
        left, right = figure.subplots(1, 2)
        steps = np.arange(1, _SHOWN_ITERATIONS + 1)
        left.axhline(100, color="black", linewidth=1, label="digital")
        left.axhline(self.final["pdd"], color=COLOURS[0], linestyle="--", label="pdd, final design")
        left.plot(steps, self.objective[: len(steps)], color=COLOURS[1], label="pdd-paper")
        left.set(xlabel="Outer iteration", ylabel="Objective (% of the digital rate)")
        left.legend()
        right.semilogy(steps, self.violation[: len(steps)], color=COLOURS[1])
        right.set(xlabel="Outer iteration", ylabel="Constraint violation")
        for axes in (left, right):
            axes.grid(alpha=0.3)
        return figure


@frozen(eq=False)
class Errors:
    """Named curves of the error of (27), relative to the norm of the digital precoder."""

    curves: dict[str, RealArray]

    def draw(self) -> Figure:
        figure = new_figure()
        axes = figure.subplots()
        for label, errors in self.curves.items():
            axes.plot(errors, label=label, linewidth=1.2)
        axes.set(xlabel="Iteration", ylabel="Relative approximation error")
        axes.grid(alpha=0.3)
        if len(self.curves) == _EXAMPLES:
            axes.set_yscale("log")
        else:
            for line, marker in zip(axes.lines, "os", strict=True):
                line.set(marker=marker, markerfacecolor="none", markersize=4)
            axes.legend()
        return figure


def phase_solvers() -> Errors:
    """Figure 3: Algorithm 4 against manifold optimisation, with V_BB fixed at its first fit."""
    if "manopt" not in pdd.available("block solver", "precoding.v_rf"):
        raise NotApplicable(
            "fig3 needs the pymanopt plugin: in a checkout of pdd, pip install ./plugins/pdd-manopt"
        )
    build = pdd.lookup("block solver", "manopt", "precoding.v_rf")
    descent, manifold = [], []
    for seed in range(_EXAMPLES):
        system, digital = _digital(seed)
        first, penalty = _first_fit(system, digital, seed)
        states = [first]
        for _ in range(_PHASE_STEPS):
            states.append(evolve(first, v_rf=AnalogPrecoder(system)(states[-1], penalty)))
        descent.append([*map(_error, states)])
        # Conjugate gradients have a memory, so each point is a run of that length from the start.
        reached = [build(system, steps=n + 1)(first, penalty) for n in range(_PHASE_STEPS)]
        manifold.append([_error(evolve(first, v_rf=v_rf)) for v_rf in (first.v_rf, *reached)])
    return Errors({"BCD": np.mean(descent, 0), "MO": np.mean(manifold, 0)})


def random_starts() -> Errors:
    """Figure 4: the BCD of the MAP method on one channel, from ten random starts."""
    system, digital = _digital(0)
    curves = {}
    for seed in range(_EXAMPLES):
        state, penalty = _first_fit(system, digital, seed)
        errors = [_error(state)]
        for _ in range(_ALTERNATIONS):
            v_rf = AnalogPrecoder(system)(state, penalty)
            state = evolve(state, v_rf=v_rf, v_bb=least_squares(v_rf, digital))
            errors.append(_error(state))
        curves[f"start {seed}"] = np.array(errors)
    return Errors(curves)


def _digital(seed: int) -> tuple[System, Array]:
    """The system of Figure 1 on one channel, and its digital precoder."""
    system = evolve(example(seed, users=2, streams=2).data, tx_rf=8, rx_rf=4)
    return system, pdd.lookup("method", "digital", "precoding")(system, Options(seed=seed)).v_bb


def _first_fit(system: System, digital: Array, seed: int) -> tuple[State, Penalty]:
    """Random phases. With X fixed and no dual, the blocks V_RF and V_BB solve (27)."""
    state = random_state(system, np.random.default_rng([1, seed]))
    state = evolve(state, x=digital, v_bb=least_squares(state.v_rf, digital))
    return state, Penalty(1.0, {"precoder": np.zeros_like(digital)})


def _error(state: State) -> float:
    return squared_norm(state.x - state.v_rf @ state.v_bb) / squared_norm(state.x)
