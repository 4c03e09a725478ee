"""How much of each stage an effort buys."""

from attrs import frozen

from pdd_blocks.phases.handlers import is_continuous, is_real
from pdd_precoding.model.system import System


@frozen
class Round:
    """Some starts, of which the best is carried on.

    Attributes:
        hardening: PDD iterations that take each start onto the grid.
        rehardening: iterations of a second, slower such run from the best.
        tolerance: the share of the rate that the closing refinement may leave.
        steps: the most quasi-Newton steps of one refinement.
        closing_passes: the most passes of single phase changes.
    """

    starts: int
    hardening: int
    rehardening: int
    tolerance: float
    steps: int
    closing_passes: int
    six_block_iterations: int = 2


# Starts, hardening and rehardening for quick, normal, and what thorough adds to normal.
_FREE_PHASES = (1, 0, 0), (3, 0, 0), (56, 0, 0)
_GRID = (1, 15, 0), (1, 70, 0), (12, 60, 600)
# With one bit, starts end furthest apart, so more of them pay.
_SIGNS = (1, 25, 0), (8, 60, 300), (64, 100, 2500)


def rounds(system: System, effort: str) -> list[Round]:
    """Thorough begins as normal does, so that it can only be better."""
    ends = [
        (system.tx_handler, system.tx, system.tx_rf),
        (system.rx_handler, system.rx, system.rx_rf),
    ]
    if all(is_continuous(handler) for handler, _, _ in ends):
        quick, normal, further = _FREE_PHASES
    else:
        signs = any(is_real(handler, (rows, chains)) for handler, rows, chains in ends)
        quick, normal, further = _SIGNS if signs else _GRID
    if effort == "quick":
        return [Round(*quick, tolerance=3e-4, steps=200, closing_passes=3, six_block_iterations=1)]
    plans = [Round(*normal, tolerance=2e-6, steps=600, closing_passes=40)]
    if effort == "thorough":
        plans.append(Round(*further, tolerance=1e-7, steps=3000, closing_passes=100))
    return plans
