"""What a result says about how its run ended."""

from typing import Any

import numpy as np

from pdd.engine.judge import Judge
from pdd.engine.penalty import peak
from pdd.engine.policies import PenaltyOnly, Switch, UpdateBoth
from pdd.engine.problem import Problem
from pdd.engine.result import Status

_ONLY_TIGHTENS = (
    "This rule only tightens the penalty, which may have frozen the blocks: use rule='adaptive', "
    "or start with a larger rho."
)
_MOST_NAMED = 3  # missed constraints; more would bury the advice
_EARLIER = "The answer is the best feasible point that the run found, not its last iterate."


def details(problem: Problem[Any], answer: Any, status: Status, replaced: bool) -> str:
    """What is known beyond the status. `replaced` says that the answer is not the last iterate."""
    if status is Status.CONVERGED:
        return ""
    judge = problem.optimality if isinstance(problem.optimality, Judge) else None
    errors = problem.errors(answer)
    if judge:
        missed = judge.missed(answer, problem.stop.violation)
    else:
        ranked = sorted(errors, key=lambda name: -peak(errors[name]))
        missed = [name for name in ranked if not peak(errors[name]) <= problem.stop.violation]
    frozen = status is Status.STALLED and isinstance(
        problem.rule, Switch | UpdateBoth | PenaltyOnly
    )
    sentences = [
        *(_missed(name, errors[name]) for name in missed[:_MOST_NAMED]),
        _EARLIER * replaced,
        _ONLY_TIGHTENS * frozen,
        judge.advice(status) if judge else "",
    ]
    return " ".join(filter(None, sentences))


def _missed(name: str, errors: Any) -> str:
    entry = np.unravel_index(np.argmax(abs(errors)), errors.shape)
    place = f" at [{', '.join(map(str, entry))}]" if errors.size > 1 else ""
    return f"The constraint {name!r} is missed by {peak(errors):.3g}{place}."
