"""A formula's problem, begun where a similar one ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from pdd import InputError, Penalty, Problem
from pdd.engine.penalty import read_only
from pdd_blocks.formula.derived import Automatic
from pdd_blocks.formula.smoothing import closed_variables, unweighted


def continued(
    problem: Problem[Any], start: Any, earlier: Penalty, notes: Mapping[str, Any] | None = None
) -> Problem[Any]:
    """From this very state, with the earlier penalty of the constraints that remain."""
    fresh = problem.first_penalty(start)
    constraints, duals = {**problem.couplings, **problem.below_zero}, dict(fresh.duals)
    weights = {name: one * (earlier.rho / fresh.rho) for name, one in fresh.weights.items()}
    plain = unweighted(problem.smoothing.scales.formula, closed_variables(problem.blocks))  # type: ignore[union-attr]
    for name, first in fresh.duals.items():
        if (old := earlier.duals.get(name)) is None:
            continue
        if old.shape != first.shape and name in constraints:
            raise InputError(
                f"start has duals of shape {old.shape} for {name!r}, which has {first.shape}"
            )
        if old.shape == first.shape:
            # The constraint may have turned real or complex, or into an inequality.
            dual = 0 * first + (old if np.iscomplexobj(first) else old.real)
            duals[name] = read_only(np.maximum(dual, 0) if name in problem.below_zero else dual)
            weights.pop(name, None)
            if name in earlier.weights and name not in plain:
                weights[name] = earlier.weights[name]
    taught = {
        name: evolve(block, first_note=notes.get(name))
        for name, block in problem.blocks.items()
        if notes and isinstance(block, Automatic)
    }
    return evolve(
        problem.with_blocks(taught),
        start=lambda rng: start,
        rho=earlier.rho,
        weights={name: one for name, one in weights.items() if name in constraints},
        prepare=lambda state, penalty, deadline: (state, Penalty(penalty.rho, duals, weights)),
    )
