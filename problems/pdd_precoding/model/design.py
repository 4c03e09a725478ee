"""A finished design."""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from attrs import field, frozen

from pdd import Array, ComplexArray, History, RealArray, Status
from pdd.files import PathLike, parse_indices
from pdd.tables import html_table
from pdd_precoding.goals.objective import SLACK
from pdd_precoding.model.settings import Settings, delay_lines, wiring_mask

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FITTING_ERROR = "relative fitting error"


class StageRecord(NamedTuple):
    """The sum rate after a stage, the time that it took, and the history's length by then."""

    name: str
    sum_rate: float
    seconds: float
    iterations: int

    @property
    def skipped(self) -> bool:
        """Whether the stage had nothing to do, and so did not run."""
        return not self.seconds


@frozen(eq=False, kw_only=True, repr=False)
class Design:
    """Feasible precoders and combiners, in the caller's units.

    Wideband designs have a leading subcarrier axis on `v_bb` and `u_bb`. With stations,
    `v_rf` and `v_bb` have a station axis, which follows any subcarrier axis. Fully digital designs
    have identities for `v_rf` and `u_rf`, which are read-only above 64 antennas.

    Attributes:
        v_rf: (tx, tx_rf).
        v_bb: (user, tx_rf, streams).
        u_rf: (user, rx, rx_rf).
        u_bb: (user, rx_rf, streams), the MMSE combiners.
        user_rates: in bit/s/Hz, computed from these matrices; means over subcarriers.
        kkt_residual: the norm of the weighted rate's gradient, relative to that rate, in V_BB
            and in every continuous phase. It is zero at a stationary point.
        single_change_gain: the most bit/s/Hz of weighted rate that moving one phase shifter to
            another grid value would add; zero if none helps, and None if there is no grid.
        history: of the method's PDD run; empty for methods that make none.
        origin: how its channels were chosen and scaled, if they came from `load_channels`.
        stages: of the default method, along the path to this design.
        delays: (delay line, tx_rf) in seconds. At f the network is v_rf * exp(-2j pi f delay).
        goal_value: what was maximised; for least power, minus the power.
    """

    v_rf: ComplexArray
    v_bb: ComplexArray
    u_rf: ComplexArray
    u_bb: ComplexArray
    user_rates: RealArray
    status: Status
    kkt_residual: float
    single_change_gain: float | None
    settings: Settings
    history: History = field(factory=lambda: History.of([]))
    origin: Mapping[str, str] | None = None
    stages: tuple[StageRecord, ...] = ()
    delays: RealArray | None = None
    goal_value: float | None = None

    @property
    def precoder(self) -> ComplexArray:
        """X, (user, tx, streams), with any delays, after the same leading axes as `v_bb`."""
        if self.delays is None:
            return np.asarray(self.v_rf[..., None, :, :] @ self.v_bb)
        tx = self.v_rf.shape[-2]
        lines = delay_lines(self.settings, wiring_mask(self.settings.tx, tx, "tx"))
        analog = self.v_rf * lines.phase_factors(self.delays)  # type: ignore[union-attr]
        return np.asarray(analog[:, None] @ self.v_bb.reshape(-1, *self.v_bb.shape[-3:])).reshape(
            *self.v_bb.shape[:-2], tx, -1
        )

    @property
    def power(self) -> float:
        """What it spends, for one subcarrier."""
        return float(self.station_power.sum())

    @property
    def station_power(self) -> RealArray:
        """The same for each station."""
        each = (abs(self.precoder) ** 2).sum((-3, -2, -1))
        return np.atleast_1d(each.mean(0) if self.wideband else each)

    @property
    def wideband(self) -> bool:
        """Whether `v_bb` and `u_bb` have a subcarrier axis."""
        return self.u_bb.ndim == 4

    @property
    def streams_served(self) -> list[int]:
        """How many streams each user is sent: its columns of `v_bb` that are not zero."""
        return streams_in(abs(self.v_bb).max(-4) if self.settings.stations else self.v_bb)

    @property
    def short_users(self) -> list[int]:
        """Those whose rate is below their `min_rate`."""
        return short_of(self.user_rates, self.settings.min_rate)

    @property
    def message(self) -> str:
        """What the status means."""
        if self.status is not Status.INFEASIBLE:
            return self.status.message
        missed = shortfalls(self.user_rates, self.settings.min_rate)
        cause = missed or "A below_zero function stays above zero"
        return f"{cause}. The design comes as near as it can."

    @property
    def sum_rate(self) -> float:
        """The plain sum of the users' rates."""
        return float(self.user_rates.sum())

    @property
    def weighted_rate(self) -> float:
        """The sum of the users' rates, each times its weight."""
        return float(np.dot(self.user_rates, self.settings.weights))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the convergence, the stages, each user's rate, and the beams at both ends.

        With the frequencies of several subcarriers, it adds the transmit beams across the band.
        With several stations, who serves whom and each station's power replace the transmit beams.
        Users have the numbers that they had in their channel file.

        Args:
            path: a PNG, PDF or SVG file to write.

        Returns:
            The matplotlib figure.

        Example:
            >>> from pdd_precoding import geometric_channel, precode
            >>> figure = precode(geometric_channel(users=2, rx=4, tx=16)).plot("design.png")
        """
        from pdd.plots import save_figure
        from pdd_precoding.plots.design import plot_design
        from pdd_precoding.plots.stations import Network

        origin, (objective, factor) = self.origin or {}, history_meaning(self)
        numbers = parse_indices("user", origin.get("users"), sys.maxsize)
        source = f" ({origin['file']}, drop {origin['drop']})" if "file" in origin else ""
        x, u = self.precoder, self.u_rf @ self.u_bb
        own, network = self.settings.stations, None
        if own and len(own.power) > 1:
            places = own.positions, own.user_positions
            network = Network(self.station_power, own.power, own.serving, *places)
        figure = plot_design(
            title=f"{self.settings.method}: {self.sum_rate:.2f} bit/s/Hz, {self.status}{source}",
            history=self.history.mapped(lambda values: factor * values),
            objective=objective,
            stages=self.stages,
            users=range(len(self.user_rates)) if numbers is None else numbers.tolist(),
            rates=self.user_rates,
            precoders=x.reshape(-1, *x.shape[-3:]),
            combiners=u.reshape(-1, *u.shape[-3:]),
            hertz=self.settings.frequencies,
            network=network,
        )
        if path is not None:
            save_figure(figure, path)
        return figure

    def _repr_html_(self) -> str:
        goal = self.settings.goal
        each = np.array2string(self.station_power, precision=3, threshold=16)
        rows = {
            "method": self.settings.method,
            "status": self.status.value,
            "sum rate (bit/s/Hz)": self.sum_rate,
            "user rates (bit/s/Hz)": np.array2string(self.user_rates, precision=3, threshold=16),
            "power (W)": self.power,
            **({"stations' power (W)": each} if self.settings.stations else {}),
            **({} if goal == "sum-rate" else {f"goal value ({goal})": self.goal_value}),
        }
        return html_table(rows.items(), notes=[self.message])

    def __repr__(self) -> str:
        method, status = self.settings.method, self.status.value
        short = f", short_users={self.short_users}" if self.short_users else ""
        return f"Design({method=}, sum_rate={self.sum_rate:.4f}, {status=}{short})"


def history_meaning(design: Design) -> tuple[str, float]:
    """What the history's objective stands for, and the factor that makes it that."""
    goal, weights = design.settings.goal, design.settings.weights
    weighted = set(weights) != {1}
    if design.settings.method == "map":
        return FITTING_ERROR, 1
    if goal == "sum-rate":  # Minus nats, summed over subcarriers, with weights of mean 1.
        bits = float(np.mean(weights)) / math.log(2) / math.prod(design.u_bb.shape[:-3])
        return "weighted " * weighted + "sum rate (bit/s/Hz)", -bits
    if goal == "max-min":
        return f"least rate{' over weight' * weighted} (bit/s/Hz)", -1
    return ("power (W)", 1) if goal == "least-power" else ("goal value", -1)


def budgets_of(settings: Settings) -> tuple[float, ...]:
    """Each station's power limit."""
    return settings.stations.power if settings.stations else (settings.power,)


def streams_in(v_bb: Array) -> list[int]:
    """Each user's nonzero columns of (..., user, rows, streams), on its busiest subcarrier."""
    counts = v_bb.any(-2).sum(-1)
    return [int(count) for count in counts.reshape(-1, counts.shape[-1]).max(0)]


def short_of(rates: RealArray, floors: Sequence[float] | None) -> list[int]:
    """The users whose rate is below their floor."""
    return [int(user) for user in np.flatnonzero(rates < np.array(floors or 0.0) - SLACK)]


def shortfalls(rates: RealArray, floors: Sequence[float] | None) -> str:
    """A sentence on those users; empty if there are none."""
    if not (floors and (short := short_of(rates, floors))):
        return ""
    misses = []
    for user in short:
        digits = 4 if rates[user] < 0.999 * floors[user] else 9
        misses.append(f"user {user} gets {rates[user]:.{digits}g} of {floors[user]:.{digits}g}")
    return f"min_rate is not met: {', '.join(misses)} bit/s/Hz"
