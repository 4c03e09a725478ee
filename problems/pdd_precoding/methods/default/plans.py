"""How much of each stage an effort buys."""

from attrs import frozen

from pdd_precoding.model.system import System


@frozen
class Round:
    """Some starts, of which the best is carried on.

    Attributes:
        relaxed_steps: quasi-Newton steps with free phases, before hardening.
        hardening: PDD iterations that take each start onto the grid.
        rehardening: iterations of a second, slower such run from the best.
        tolerance: the share of the rate that the closing refinement may leave.
        steps: the most quasi-Newton steps of one refinement.
        closing_passes: the most passes of single phase changes.
        least_gain: the share of the goal that such a change must promise.
        ranking_passes: of single changes on each start, before and after hardening.
        sketch_steps: on the digital design that a start follows.
        sweeps: of the six blocks, unless the caller steers them or leaves out `refine`.
    """

    starts: int
    relaxed_steps: int
    hardening: int
    rehardening: int
    tolerance: float
    steps: int
    closing_passes: int
    least_gain: float = 0.0
    ranking_passes: int = 0
    sketch_steps: int = 10
    sweeps: int = 2


# The first four fields, for quick, normal, and what thorough adds to normal.
_FREE_PHASES = (1, 0, 0, 0), (2, 0, 0, 0), (57, 0, 0, 0)
# A mask has a local optimum for each way of sharing its subarrays among the streams.
_MASKED = (1, 0, 0, 0), (16, 0, 0, 0), (180, 0, 0, 0)
_GRID = (1, 30, 15, 0), (1, 18, 66, 0), (12, 30, 60, 600)
# Subarrays, and the streams of a band, leave a grid more local optima.
_ROUGH_GRID = (1, 30, 15, 0), (4, 30, 40, 0), (24, 30, 60, 600)
# Fine grids lose less by rounding than by a poor continuous design.
_FINE_GRID = (1, 60, 10, 0), (3, 400, 30, 0), (24, 400, 40, 300)
# With one bit, starts end furthest apart, so more of them pay.
_SIGNS = (1, 30, 25, 0), (4, 20, 50, 120), (64, 30, 100, 2500)
# A few signs settle soon, which leaves time for more starts.
_FEW_SIGNS = (1, 30, 25, 0), (8, 10, 25, 60), (64, 30, 100, 2500)
# Real values of uneven moduli, such as on and off, have more local optima still.
_SWITCHES = (1, 30, 25, 0), (20, 15, 30, 300), (80, 30, 100, 2500)
# With a few entries of uneven moduli, relaxing leads most starts to one place: polish each too.
_FEW_UNEVEN = (1, 30, 25, 0), (20, 10, 20, 0), (120, 10, 40, 300)
_FEW = 64


def has_fine_grids(system: System) -> bool:
    """Whether the phases at both ends are continuous, or nearly so."""
    return all(end.continuous or end.fine for end in (system.tx_entries, system.rx_entries))


def rounds(system: System, effort: str) -> list[Round]:
    """Thorough begins as normal does, so that it can only be better."""
    if not system.is_plain:
        return _pursuit_rounds(system, effort)
    tx, rx = system.tx_entries, system.rx_entries
    even, fine = tx.even and rx.even, has_fine_grids(system)
    entries = tx.wired.sum() + system.users * rx.wired.sum()
    few_uneven = not (even or fine) and entries <= _FEW
    signs = even and (tx.collinear or rx.collinear)
    masked = not (tx.wired.all() and rx.wired.all())
    varies = any((tone != system.h[0]).any() for tone in system.h[1:])
    if tx.continuous and rx.continuous:
        quick, normal, further = _MASKED if masked else _FREE_PHASES
    elif fine or few_uneven:
        quick, normal, further = _FINE_GRID if fine else _FEW_UNEVEN
    elif signs:
        quick, normal, further = _FEW_SIGNS if entries <= 4 * _FEW else _SIGNS
    elif tx.collinear or rx.collinear:
        quick, normal, further = _SWITCHES
    else:
        quick, normal, further = _ROUGH_GRID if masked or varies else _GRID
    if effort == "quick":
        # Across a band, it takes longer to find which streams matter.
        tolerance, sketch = (2e-4, 10) if varies else (5e-4, 5)
        return [Round(*quick, tolerance, 200, closing_passes=3, sketch_steps=sketch, sweeps=0)]
    # Elsewhere, the later stages end as high without the blocks, and sooner.
    blocks_help = not even or (fine and (masked or varies or system.weights.min() < 1))
    own = {"sweeps": 2 * int(blocks_help), "ranking_passes": 4 * int(few_uneven)}
    if signs:  # A finished sketch would make the starts alike.
        own["sketch_steps"] = 1
    plans = [Round(*normal, tolerance=2e-6, steps=600, closing_passes=40, **own)]
    if effort == "thorough":
        plans.append(Round(*further, tolerance=1e-7, steps=3000, closing_passes=100, **own))
    return plans


def _pursuit_rounds(system: System, effort: str) -> list[Round]:
    """Steps cost more beyond the plain sum rate, and switches and masks have more local optima."""
    ends = system.tx_network, system.rx_network
    starts = 1 if all(end.entrywise and end.entries.wired.all() for end in ends) else 3
    starts += 2 * system.chooses_streams
    if effort == "quick":
        return [Round(1, 1, 20, 0, tolerance=3e-4, steps=200, closing_passes=2, least_gain=1e-3)]
    # With samples or a limit on every antenna, each further digit costs as much as all before it.
    tolerance = 2e-6 if system.aim.antenna_limits is None else 3e-5
    tolerance = tolerance if system.samples is None else 1e-4
    plans = [
        Round(starts, 1, 50, 0, tolerance=tolerance, steps=600, closing_passes=40, least_gain=3e-4)
    ]
    if effort == "thorough":
        plans.append(
            Round(8 * starts, 1, 100, 0, 1e-8, steps=3000, closing_passes=100, least_gain=1e-6)
        )
    return plans
