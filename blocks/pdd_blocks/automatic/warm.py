"""A formula's problem, begun where a similar one ended."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve

from pdd import InputError, Penalty, Problem
from pdd.engine.penalty import read_only
from pdd_blocks.automatic.derived import Automatic


def continued(
    problem: Problem[Any], start: Any, earlier: Penalty, notes: Mapping[str, Any] | None = None
) -> Problem[Any]:
    """From this very state, with the earlier penalty of the constraints that remain."""
    fresh = problem.first_penalty(start).duals
    duals = {name: earlier.duals.get(name, zeros) for name, zeros in fresh.items()}
    for name, zeros in fresh.items():
        if (old := duals[name].shape) != zeros.shape:
            raise InputError(
                f"start has duals of shape {old} for {name!r}, which has {zeros.shape}"
            )
        # The constraint may have turned real or complex, or into an inequality.
        dual = zeros + (duals[name] if np.iscomplexobj(zeros) else duals[name].real)
        duals[name] = read_only(np.maximum(dual, 0) if name in problem.below_zero else dual)
    taught = {
        name: evolve(block, first_note=notes.get(name))
        for name, block in problem.blocks.items()
        if notes and isinstance(block, Automatic)
    }
    return evolve(
        problem.with_blocks(taught),
        start=lambda rng: start,
        rho=earlier.rho,
        weights={name: one for name, one in earlier.weights.items() if name in fresh},
        prepare=lambda state, penalty, deadline: (state, evolve(penalty, duals=duals)),
    )
