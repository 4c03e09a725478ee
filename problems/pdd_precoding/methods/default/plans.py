"""How much of each stage the hardware needs, and how much an effort buys."""

from attrs import evolve, frozen

from pdd_precoding.model.system import System

_RANKING_TOLERANCE = 1e-4  # Starts that end closer than this are as good as each other.


@frozen(kw_only=True)
class Plan:
    """A round of starts, of which the best is carried on.

    Attributes:
        sketch_steps: on the digital design that a start follows.
        block_iterations: outer iterations of the six blocks, each of one sweep.
        relaxed_steps: quasi-Newton steps with free entries, before hardening.
        hardening: PDD iterations that take each start onto the grid.
        ranking_passes: of single changes on each start, before and after hardening.
        ranking_tolerance: the share of the goal that a start may leave before the best is chosen.
        rehardening: iterations of a second, slower such run from the best start.
        steps, tolerance: the most steps of a refinement, and the share of the goal it may leave.
        passes, least_gain: the most closing passes of single changes, and the share of the goal
            that one must promise.
        further_rounds, least_progress: how often the closing stage may run again if its steps run
            out, and the share of the goal that a round must add for another to follow.
    """

    starts: int
    sketch_steps: int = 10
    block_iterations: int = 2
    relaxed_steps: int = 30
    hardening: int = 40
    ranking_passes: int = 0
    ranking_tolerance: float = _RANKING_TOLERANCE
    rehardening: int = 0
    steps: int = 600
    tolerance: float = 2e-6
    passes: int = 40
    least_gain: float = 0.0
    further_rounds: int = 0
    least_progress: float = 1e-3


# With free phases, the better of two starts shows early.
_FREE_PHASES = Plan(starts=2, sketch_steps=6, ranking_tolerance=1e-3, tolerance=3e-6)
# A mask has a local optimum for each way of sharing its subarrays among the streams.
_MASKED = Plan(starts=16)
_GRID = Plan(starts=1, relaxed_steps=6, hardening=52)
# Subarrays, and the streams of a band, leave a grid more local optima.
_ROUGH_GRID = Plan(starts=4)
# A fine grid loses less by rounding than by a poor continuous design, and ever smaller changes
# would go on helping, as steps on free phases do.
_FINE_GRID = Plan(starts=3, relaxed_steps=400, hardening=30, least_gain=2e-6)
# With one bit, starts end furthest apart. A finished sketch would make them alike.
_SIGNS = Plan(starts=6, sketch_steps=1, relaxed_steps=15, rehardening=100)
# Real values of uneven moduli, such as on and off, have more local optima still.
_SWITCHES = Plan(starts=20, relaxed_steps=15, hardening=30, rehardening=300)
# With few entries of uneven moduli, relaxing leads most starts to one place, so each is polished.
_FEW_UNEVEN = Plan(starts=20, relaxed_steps=10, hardening=20, ranking_passes=4)
_FEW_ENTRIES = 64
# Beyond the plain sum rate, steps and moves cost several times as much.
_COSTLY = Plan(
    starts=1, relaxed_steps=40, hardening=60, tolerance=2e-5, least_gain=3e-4, further_rounds=8
)
_COSTLY_STARTS, _STARTS_FOR_A_CHOICE = 3, 2  # with masks or switches; and more to choose streams
# With samples or a limit on each antenna, each further digit costs as much as all before it.
_DOWNLINK_TOLERANCE = 1e-4
# On a grid, only the digital matrices are left to refine, and rounding is what loses most.
_ANTENNAS_ON_A_GRID = evolve(_COSTLY, hardening=108, tolerance=2e-6)
# Stations must first settle who sends how much to whom. The last tenths of a percent come slowly.
_STATIONS = evolve(_COSTLY, sketch_steps=100, hardening=48, steps=200, tolerance=1e-3)

_THOROUGH_STARTS, _THOROUGH_REHARDENING = 12, 8  # times those of normal effort


def plans(system: System, effort: str) -> list[Plan]:
    """The rounds. Thorough begins as normal does, so that it can only be better."""
    normal = _for_hardware(system) if system.is_plain else _costly(system)
    if effort == "quick":
        return [_quick(normal, system)]
    return [normal, _thorough(normal, system)] if effort == "thorough" else [normal]


def _for_hardware(system: System) -> Plan:
    tx, rx = system.tx_entries, system.rx_entries
    even, masked = tx.even and rx.even, not (tx.wired.all() and rx.wired.all())
    if tx.continuous and rx.continuous:
        return _MASKED if masked else _FREE_PHASES
    if all(end.continuous or end.fine for end in (tx, rx)):
        return _FINE_GRID
    if not even and tx.wired.sum() + system.users * rx.wired.sum() <= _FEW_ENTRIES:
        return _FEW_UNEVEN
    if tx.collinear or rx.collinear:
        return _SIGNS if even else _SWITCHES
    return _ROUGH_GRID if masked or _varies(system) else _GRID


def _costly(system: System) -> Plan:
    ends = system.tx_network, system.rx_network
    full = all(end.entrywise and end.entries.wired.all() for end in ends)
    starts = (1 if full else _COSTLY_STARTS) + _STARTS_FOR_A_CHOICE * system.chooses_streams
    if system.stations.axis:
        return evolve(_STATIONS, starts=starts)
    limited = system.aim.antenna_limits is not None
    if limited and full and system.tx_network.hardens:
        return evolve(_ANTENNAS_ON_A_GRID, starts=starts)
    slow = limited or system.samples is not None
    return evolve(
        _COSTLY, starts=starts, tolerance=_DOWNLINK_TOLERANCE if slow else _COSTLY.tolerance
    )


def _quick(normal: Plan, system: System) -> Plan:
    # Across a band, it takes longer to find which streams matter.
    slow = _varies(system) or not system.is_plain
    return Plan(
        starts=1,
        sketch_steps=max(normal.sketch_steps // 2, 10) if slow else 5,
        block_iterations=1,
        hardening=20,
        steps=200,
        tolerance=2e-4 if slow else 5e-4,
        passes=3,
        least_gain=5e-4 if normal.least_gain else 0.0,
    )


def _thorough(normal: Plan, system: System) -> Plan:
    rehardening = _THOROUGH_REHARDENING * max(normal.rehardening, normal.hardening)
    return evolve(
        normal,
        starts=_THOROUGH_STARTS * normal.starts,
        hardening=2 * normal.hardening,
        rehardening=rehardening * system.is_plain,
        ranking_tolerance=_RANKING_TOLERANCE,
        steps=3000,
        tolerance=3e-8,
        passes=100,
        least_gain=normal.least_gain / 100,
        further_rounds=normal.further_rounds // 4,
        least_progress=normal.least_progress / 10,
    )


def _varies(system: System) -> bool:
    return any((tone != system.h[0]).any() for tone in system.h[1:])
