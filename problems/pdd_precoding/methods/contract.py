"""What a method is given and what it returns.

A method is a function `(system, options) -> Solution`. It raises `pdd.NotApplicable`, with the
reason, for a system that it does not cover.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

from attrs import field, frozen

from pdd import Array, Block, History, Order, Progress, Rule, Status

EFFORTS = ("quick", "normal", "thorough")


@frozen(eq=False, kw_only=True)
class Solution:
    """A method's answer, in the system's units. `precode` scales it to the power budget.

    Attributes:
        v_rf: (tx, tx_rf), or None for a fully digital transmitter.
        v_bb: (subcarrier, tx_rf, users * streams): the users' precoders side by side.
        u_rf: (user, rx, rx_rf), or None for fully digital receivers.
    """

    v_rf: Array | None
    v_bb: Array
    u_rf: Array | None
    status: Status = Status.CONVERGED
    history: History = field(factory=lambda: History.of([]))


@frozen(eq=False, kw_only=True)
class Options:
    """How to search. `blocks`, `order`, `rule` and `callback` are for methods on the engine."""

    effort: str = "normal"
    seed: int = 0
    start: Solution | None = None
    time_limit: float = math.inf
    blocks: Mapping[str, Block[Any] | str] = field(factory=dict)
    order: Order | None = None
    rule: Rule | None = None
    callback: Callable[[Progress], object] | None = None
