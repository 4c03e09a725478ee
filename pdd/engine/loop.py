"""`solve`, and the result that it returns and can go on from."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
from attrs import asdict, evolve, field, frozen
from numpy.random import Generator

from pdd.arrays import Array
from pdd.engine.checkpoint import Checkpoint, first_checkpoint
from pdd.engine.messages import details
from pdd.engine.penalty import largest
from pdd.engine.policies import Order, Rule, Stop, in_place_of, named
from pdd.engine.problem import Problem, S, Stage
from pdd.engine.result import History, Status
from pdd.engine.run import Run
from pdd.errors import BlockError, whole_number
from pdd.tables import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pdd.outputs import PathLike

_MOST_SHOWN = 6  # So many entries of a variable fit on a line of a notebook's table.


@frozen(eq=False)
class Result(Generic[S]):
    """The answer of a run, how it ended, and how it got there.

    `state` is the problem's `finish` of the last iterate; `objective` and `violation` are its own.
    """

    state: S = field(repr=False)
    objective: float
    violation: float
    status: Status
    history: History = field(repr=False)
    problem: Problem[S] = field(repr=False)
    _checkpoint: Checkpoint[S] = field(repr=False)
    _replaced: bool = field(default=False, repr=False)

    @property
    def message(self) -> str:
        """What the status means, which constraint is missed, and what to try."""
        more = details(self.problem, self.state, self.status, self._replaced)
        return f"{self.status.message} {more}".rstrip()

    @property
    def iterations(self) -> int:
        """The outer iterations so far."""
        return len(self.history)

    @property
    def duals(self) -> Mapping[str, Array]:
        """The multiplier of each coupling."""
        duals, problem = self._checkpoint.penalty.duals, self.problem
        if not problem.smoothing:
            return duals
        return {name: duals[name] for name in (*problem.couplings, *problem.below_zero)}

    @property
    def rho(self) -> float:
        """The penalty parameter that the next iteration would use."""
        return self._checkpoint.penalty.rho

    def resume(self, **stop: Any) -> Result[S]:
        """Continue the run. Keywords change fields of its `Stop`, such as `iterations=50`."""
        return solve(self.problem, start=self, stop=evolve(self.problem.stop, **stop))

    def plot(self, path: PathLike | None = None, *, label: str = "Objective") -> Figure:
        """Draw the objective from the start through the inner steps, for a journal's column.

        If a constraint was ever violated, the violation and the penalty parameter follow below it.

        Args:
            path: a PNG, PDF or SVG file to write.
            label: of the objective's axis.

        Returns:
            The matplotlib figure, to adjust, to save, or to show in a notebook.

        Example:
            >>> import pdd
            >>> result = pdd.minimize(lambda x: (x - 1) ** 4, {"x": 3.0})
            >>> figure = result.plot("convergence.pdf", label="Error")
        """
        from pdd.plots import plot_history

        return plot_history(self.history, path, label=label)

    def _repr_html_(self) -> str:
        history = self.history
        rows: list[tuple[str, object]] = [
            ("status", self.status),
            ("objective", self.objective),
            ("violation", f"{self.violation:.2g}"),
            *(("optimality", f"{last:.2g}") for last in history.optimality[-1:]),
            ("outer iterations", self.iterations),
            *(("seconds", f"{last:.3g}") for last in history.steps.seconds[-1:]),
        ]
        for name, value in asdict(self.state, recurse=False).items():  # type: ignore[arg-type]
            rows.append((name, _in_brief(value)))
        return html_table(rows, notes=[self.message] * (self.status is not Status.CONVERGED))


def _in_brief(value: object) -> str:
    """A variable's entries if they fit on a line, or else its kind and shape."""
    if not isinstance(value, np.ndarray | np.generic | int | float | complex):
        return type(value).__name__
    if (array := np.asarray(value)).size <= _MOST_SHOWN:
        return np.array2string(array, precision=4, separator=", ")
    return f"{array.dtype} array of shape {array.shape}"


def solve(
    problem: Problem[S],
    *,
    start: S | Result[S] | None = None,
    seed: int | Generator = 0,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
    stop: Stop | None = None,
) -> Result[S]:
    """Run penalty dual decomposition.

    Args:
        start: a state to use instead of the problem's own start, or an earlier result, whose
            iterate, duals, penalty, history and random stream the run takes over.
        seed: the source of all randomness, unless `start` is a result.
        order, rule, stop: replace the problem's own policies. The first two may be names.

    Raises:
        BlockError: a block raised or gave NaN. It carries the result so far.
    """
    stop = stop and in_place_of(problem.stop, stop)
    given = {"order": named("order", order), "rule": named("rule", rule), "stop": stop}
    problem = _with_policies(problem, {name: one for name, one in given.items() if one is not None})
    if isinstance(start, Result):
        run = Run(problem, start._checkpoint, start._checkpoint.stream.generator())
    else:
        rng = generator(seed)
        run = Run(problem, first_checkpoint(problem, start, rng), rng)
    try:
        return _result(run, run.iterate())
    except BlockError as error:
        error.result = _result(run, Status.FAILED)
        raise


def _result(run: Run[S], status: Status) -> Result[S]:
    problem, (answer, objective, replaced) = run.problem, run.answer(status)
    violation, history = largest(problem.errors(answer)), History.of(run.rows, run.log.steps())
    if problem.maximized:
        objective, history = -objective, history.mapped(np.negative)
    checkpoint = run.checkpoint()
    return Result(answer, objective, violation, status, history, problem, checkpoint, replaced)


def generator(seed: int | Generator) -> Generator:
    """The generator itself, or a new one from a checked seed."""
    if isinstance(seed, Generator):
        return seed
    return np.random.default_rng(whole_number("seed", seed, 0))


def _with_policies(problem: Problem[S], policies: dict[str, Any]) -> Problem[S]:
    if not policies:
        return problem
    # A stage's sweep limits are part of its schedule, so only the order and the rule reach it.
    shared = {name: policy for name, policy in policies.items() if name != "stop"}
    stages = [Stage(evolve(one.problem, **shared), one.iterations) for one in problem.warm_up]
    return evolve(problem, warm_up=stages, **policies)
