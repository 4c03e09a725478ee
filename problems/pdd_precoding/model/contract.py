"""What a method is given and what it returns.

A method is a function `(system, options) -> Solution`. It raises `pdd.NotApplicable`, with the
reason, for a system that it does not cover.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from attrs import field, frozen

from pdd import Array, Block, History, Order, Progress, Rule, Runs, Status
from pdd_precoding.model.design import StageRecord

M = TypeVar("M", bound=Callable[..., Any])
_NO_HISTORY = History.of([])

BLOCKS = ("u_bb", "w", "v_rf", "u_rf", "v_bb", "x")
EFFORTS = ("quick", "normal", "thorough")


@frozen(eq=False, kw_only=True)
class Solution:
    """A method's answer, in the system's units. `precode` scales it to the power budget.

    Attributes:
        v_rf: (tx, tx_rf), or None for a fully digital transmitter.
        v_bb: (subcarrier, tx_rf, users * streams): the users' precoders side by side.
        u_rf: (user, rx, rx_rf), or None for fully digital receivers.
        stages: a record of each stage that led to it, if the method has stages.
        delays: (delay line, tx_rf), in seconds.
        spent: the share of the power budget that it is scaled to.
        multipliers: of the goal's and the limits' constraints, for the diagnostics.
    """

    v_rf: Array | None
    v_bb: Array
    u_rf: Array | None
    status: Status = Status.CONVERGED
    history: History = _NO_HISTORY
    stages: tuple[StageRecord, ...] = ()
    delays: Array | None = None
    spent: float = 1.0
    multipliers: Mapping[str, Array] | None = None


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
    stages: Sequence[str | Callable[..., Solution]] | None = None

    @property
    def steers_blocks(self) -> bool:
        """Whether the caller has named a block solver, an order or a rule."""
        return bool(self.blocks or self.order or self.rule)


def engine_runs(options: Options) -> Runs:
    """The random stream, the clock and the callback for all of a design's engine runs."""
    return Runs(options.seed, options.time_limit, options.callback)


def takes(*extras: str) -> Callable[[M], M]:
    """Marks a method as covering these `extras`. Without the mark, it is refused them."""

    def marked(method: M) -> M:
        method.takes = frozenset(extras)  # type: ignore[attr-defined]
        return method

    return marked
