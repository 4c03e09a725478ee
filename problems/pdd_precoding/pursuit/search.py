"""The search for any aim on any hardware: the toolbox on an `Objective`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from attrs import evolve

from pdd import Array, Penalty, Runs, Status
from pdd_blocks import Move, Point, Search, Subspace
from pdd_blocks.compiled import dense
from pdd_precoding.goals.builtin import LeastPower, Nearest
from pdd_precoding.goals.objective import SLACK, Aim
from pdd_precoding.methods.candidate import Candidate, free_copies
from pdd_precoding.model.contract import Solution
from pdd_precoding.model.system import System
from pdd_precoding.networks.kinds import Codebook
from pdd_precoding.pursuit.objective import Objective
from pdd_precoding.pursuit.rounding import Rounding
from pdd_precoding.pursuit.sides import Downlink
from pdd_precoding.pursuit.variables import Values
from pdd_precoding.uplink.rate import Uplink

_ROUGH = 1e-4


class Pursuit(Search[Candidate]):
    """`least_gain` is the share of the goal that a local move must promise."""

    least_gain = 0.0

    def __init__(
        self, system: System, runs: Runs, *, digital: bool = False, downlink: bool = False
    ) -> None:
        self.system, self._digital = system, digital
        self.objective = objective = Objective(system, system.aim, digital, downlink)
        self.analog, tones = objective.analog, system.subcarriers
        rows, chains = (system.tx, system.rx) if digital else (system.tx_rf, system.rx_rf)
        self._in_downlink = isinstance(objective.side, Downlink)
        shape = (
            (rows, system.users * system.streams)
            if self._in_downlink
            else (system.users, chains, system.streams)
        )
        start = {
            "own": np.ones((tones, *shape), complex),
            **self.analog.like,
            "spent": np.zeros(()),
        }
        start |= {"level": np.zeros(())} if system.aim.goal.has_level else {}
        sets = objective.sets | ({"spent": Subspace(False)} if system.aim.spends_all else {})
        super().__init__(
            objective, start, sets, below_zero=dict.fromkeys(objective.constraints), runs=runs
        )
        self.hardening_steps = 2 + 2 * bool(objective.constraints) + 2 * self._in_downlink
        # A new column of a codebook shows its worth only once the baseband has followed.
        swaps = any(isinstance(end, Codebook) for end in self.analog.networks.values())
        self.shortlist, self.patience = (1024, 8) if swaps else (64, 0)

    @property
    def is_discrete(self) -> bool:
        return any(not (end.entrywise and end.any_phase) for end in self.analog.networks.values())

    def of(self, solution: Solution) -> Candidate:
        """The candidate of an allowed design."""
        values = self.analog.values(solution)
        unit = self.analog.networks["v_rf"].unit if values else 1.0
        v_bb, spent = (
            dense(solution.v_bb * unit),
            0.0 if self.system.aim.spends_all else math.log(solution.spent),
        )
        own = self.objective.side.own(*self.analog.matrices(values), v_bb, spent)
        return self._candidate(values | {"own": dense(own), "spent": np.array(spent)}, v_bb)

    def point(self, values: Values) -> Candidate:
        own, spent = dense(values["own"]), float(values["spent"])
        return self._candidate(
            values, self.objective.side.v_bb(*self.analog.matrices(values), own, spent)
        )

    def _candidate(self, values: Values, v_bb: Array) -> Candidate:
        objective, aim = self.objective, self.system.aim
        at = objective.judged(*self.analog.matrices(values), v_bb, float(values["spent"]))
        worth = aim.goal.value(objective.weights, at)
        if aim.goal.has_level:
            values = {"level": np.array(worth)} | values
        return Candidate(
            values=values,
            objective=-worth if worth == worth else math.inf,
            violation=aim.violation(at),
            solution=self.analog.solution(values, v_bb, math.exp(at.spent)),
            rates=at.rates,
        )

    def sensitivity(self, values: Values) -> float:
        return self.objective.sensitivity(values)

    def norms(self, values: Values, sensitivity: float) -> dict[str, Any]:
        steps = {
            "own": self.objective.user_norms(values["own"]),
            "spent": 2.0,
            "level": sensitivity,
        }
        steps["delays"] = math.sqrt(np.size(values.get("delays", 0)))
        return {name: norm for name, norm in steps.items() if name in values}

    def _pieces(self, values: Values, sets: Any) -> Any:
        """Streams that are left out stay at zero, or rounding errors would start them."""
        sets = super()._pieces(values, sets)
        if self.system.sent.all() and not self.system.chooses_streams:
            return sets
        across = (0, 1) if self._in_downlink else (0, 2)
        return {**sets, "own": Subspace(np.asarray(values["own"].any(across, keepdims=True)))}

    def violation(self, tolerance: float) -> float:
        return math.sqrt(tolerance)  # A refinement ends with a step onto its constraints.

    def _priced(self, point: Candidate) -> Candidate:
        if point.penalty is not None:
            return point
        return evolve(point, penalty=Penalty(1.0, self.objective.first_duals(point.values)))

    def shown(self, values: Values) -> Any:
        return self.point(values).solution

    def sketch(self, directions: Array, steps: int = 10) -> tuple[Array, Array, float]:
        """A rough digital design from these receive directions: precoders, combiners and power."""
        whole, spent = Objective(self.system, self.system.aim, digital=True), 0.0
        for _ in range(1 if self.system.aim.goal.spends_all else 3):
            rough: Uplink[Point] = Uplink(self._leaning(spent), self.runs, digital=True)
            first = directions * np.sqrt(rough.system.weights + 1e-6)[:, None, None]
            values = rough.descend({"c": first}, steps)
            spent = whole.best_power(*whole.analog.matrices({}), precoders := rough.v_bb(values))
        return precoders, values["c"], math.exp(spent)

    def _leaning(self, spent: float) -> System:
        """The system whose weighted sum rate, at full power, stands in for this one's aim."""
        h, weights = self.system.h * math.exp(spent / 2), self.objective.leanings(spent)
        return evolve(self.system, h=h, weights=weights, samples=None, aim=Aim())

    @cached_property
    def nearest(self) -> Pursuit:
        """The search that only comes near to the floors."""
        system = evolve(self.system, aim=self.system.aim.nearest)
        return Pursuit(system, self.runs, digital=self._digital, downlink=self._in_downlink)

    def _from(self, other: Candidate, *, penalty: Any = None) -> Candidate:
        """A candidate of another aim with the same side, as one of this."""
        values = {
            name: other.values[name]
            for name in self.start
            if name in other.values and name != "level"
        }
        if self.system.aim.spends_all:
            values["spent"] = np.zeros(())
        return evolve(self.point(values), histories=other.histories, penalty=penalty)

    def refine(
        self, point: Candidate, sets: Any = None, *, steps: int = 2000, tolerance: float = 1e-12
    ) -> Candidate:
        if sets is None and (point.refined_to <= tolerance or self.runs.cut_short):
            return point
        first = self._guided(point, sets) if point.penalty is None else point
        if self.shortfall(first) and not self.shortfall(raised := self._enough(first)):
            first = raised
        if (short := self.shortfall(first)) > 0:
            own = sets and {**sets, "spent": self.nearest.sets["spent"]}
            near = self.nearest.refine(
                self.nearest._from(first), own, steps=steps, tolerance=tolerance
            )
            # That spends all the power, so a start that is not far off is the better one.
            if self.shortfall(near) > 1e-3 or short > 0.5:
                first = self._enough(self._from(near, penalty=first.penalty))
            short = self.shortfall(near)
        if short > 1e-3:
            made = evolve(
                first, status=Status.INFEASIBLE, refined_to=0.0 if sets is None else math.inf
            )
        else:
            made = super().refine(self._priced(first), sets, steps=steps, tolerance=tolerance)
        if not point.beats(made):
            return made
        return evolve(point, penalty=made.penalty, status=made.status, refined_to=made.refined_to)

    def _enough(self, point: Candidate) -> Candidate:
        """For the least power: the same design with about what its floors need, or with all."""
        if not isinstance(self.system.aim.goal, LeastPower):
            return point

        def at(spent: float) -> Candidate:
            return self._from(
                evolve(point, values=point.values | {"spent": np.array(spent)}),
                penalty=point.penalty,
            )

        now = float(point.values["spent"])
        low, high = (now, 0.0) if self.shortfall(point) else (now - 100, now)
        while high - low > 0.1:
            middle = (low + high) / 2
            low, high = (middle, high) if self.shortfall(at(middle)) else (low, middle)
        return at(high)

    def shortfall(self, point: Candidate) -> float:
        """The largest share of a floor that is missing."""
        if (floors := self.system.aim.floors) is None:
            return 0.0
        return float(((floors - SLACK - point.rates) / np.maximum(floors, SLACK)).max(initial=0))

    def _guided(self, point: Candidate, sets: Any) -> Candidate:
        """A start from simpler aims: a weighted sum rate, then the part that the uplink serves.

        Under a penalty, a start far from balance would lose streams that no step brings back.
        """
        system, aim = self.system, self.system.aim
        if aim.is_sum_rate or isinstance(aim.goal, Nearest) or system.samples is not None:
            return point
        spent = math.log(point.solution.spent)
        if aim.goal.spends_all:
            spent = (
                0.0 if aim.antenna_limits is None else min(math.log(aim.antenna_limits.sum()), 0)
            )
        if aim.by_rates or aim.guide.is_sum_rate:
            simpler = self._leaning(spent)
        else:
            h = system.h * math.exp(spent / 2) if aim.guide.spends_all else system.h
            simpler = evolve(system, h=h, aim=aim.guide)
        guide = Pursuit(simpler, self.runs, digital=self._digital)
        own = sets and {**sets, "spent": guide.sets["spent"]}
        made = guide.refine(guide.of(point.solution), own, steps=60, tolerance=3 * _ROUGH)
        if type(guide.objective.side) is type(self.objective.side):
            found = self._from(evolve(made, values=made.values | {"spent": np.array(spent)}))
        else:
            share = math.exp(spent) if simpler.aim.spends_all else made.solution.spent
            found = self.of(evolve(made.solution, spent=share))
        return evolve(found, histories=(*point.histories, *made.histories))

    def hardened(self, design: Candidate, relaxed_steps: int, iterations: int) -> Candidate:
        """Free the analog entries, and draw them back to allowed values."""
        ends = self.analog.networks
        loose = {name: end.loosened(design.values[name]) for name, end in ends.items()}
        relaxed, spans = (
            self.sets | {name: pair[n] for name, pair in loose.items()} for n in (0, 1)
        )
        free = (
            self.refine(design, relaxed, steps=40, tolerance=10 * _ROUGH)
            if relaxed_steps
            else design
        )
        if free.status is Status.INFEASIBLE and self.system.aim.floors is not None:
            return self._from(self.nearest.hardened(self.nearest._from(free), 0, iterations))
        values = free_copies(free.values, ends, "own", "v_rf" if self._in_downlink else "u_rf")
        if self._in_downlink and not self.system.aim.by_rates:
            return self._rounded_in_turn(
                evolve(free, values=values), relaxed, max(iterations // 4, 1)
            )
        return self.harden(evolve(free, values=values), iterations, sets=spans)

    def _rounded_in_turn(self, point: Candidate, relaxed: dict[str, Any], turns: int) -> Candidate:
        rounding = Rounding(self.analog.networks, point.values, relaxed)
        for left in np.linspace(1, 0, turns + 1)[1:] ** 2:
            values, sets = rounding.all_but(left, point.values)
            point = self._moved(point, values)
            if left:
                point = self._refined(point, sets, steps=16, tolerance=3e-3)
        return point

    def polish(self, point: Candidate, passes: int = 200, **refining: Any) -> Candidate:
        point = self.refine(point, **refining)
        if self.shortfall(point) > 0:
            near = self.nearest.polish(self.nearest._from(point), passes, **refining)
            if self.shortfall(point := point.or_better(self._from(near))) > 0:
                return evolve(point, status=Status.INFEASIBLE)
        return super().polish(point, passes, **refining)

    def moves(self, point: Candidate) -> list[Move]:
        least = -math.inf if self.patience else self.least_gain * abs(point.objective)
        return [move for move in super().moves(point) if move.gain > least]

    def trial(self, point: Candidate, moves: Sequence[Move]) -> Candidate:
        several = len(moves) > 1 + bool(self.patience)
        if several and self.estimate(point, moves) >= self.estimate(point, []):
            return point
        moved = evolve(self.point(self.changed(point, moves)), penalty=point.penalty)
        if (self.objective.constraints and not self._in_downlink) or self.patience:
            moved = self.refine(moved, steps=40, tolerance=max(point.refined_to, 1e-5))
            # Under constraints, further steps alone gain a little, whatever the move.
            bar = point.objective - self.least_gain * abs(point.objective)
            if self.objective.constraints and not moved.beats(evolve(point, objective=bar)):
                return point
        return moved
