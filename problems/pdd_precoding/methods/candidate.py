"""A design on its way through a search."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from attrs import evolve, frozen

from pdd import Array, History, RealArray
from pdd_blocks import Point
from pdd_precoding.model.contract import Solution
from pdd_precoding.networks.kinds import Network


@frozen(eq=False, kw_only=True)
class Candidate(Point):
    """A point of a search, with the `solution` that it stands for and its rates in bit/s/Hz."""

    solution: Solution
    rates: RealArray


def solution_of(design: Candidate, **fields: Any) -> Solution:
    """The candidate as a method returns it."""
    known: dict[str, Any] = {"status": design.status, "history": History.joined(design.histories)}
    known["multipliers"] = design.penalty and design.penalty.duals
    return evolve(design.solution, **known | fields)


def free_copies(
    values: dict[str, Array], networks: Mapping[str, Network], own: str, behind: str
) -> dict[str, Array]:
    """Relaxed values made ready for hardening. The variable `own` stands `behind` one network."""
    copies = {name: end.free_copy(values[name]) for name, end in networks.items() if end.hardens}
    if behind in copies and (behind == "v_rf" or not networks[behind].entries.even):
        copies[own] = np.linalg.pinv(copies[behind], rtol=1e-6) @ values[behind] @ values[own]
    return values | copies
