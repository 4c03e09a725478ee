"""`precode`: from the caller's arguments to a design."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

import pdd
from pdd import Block, InputError, NotApplicable, Order, Progress, Rule, Set
from pdd.inputs import named, positive_number, unknown_name, whole_number
from pdd.parallel import one_thread
from pdd_blocks.inputs import Bits
from pdd_precoding.channels.axes import evened, names_role, with_stations
from pdd_precoding.files.origins import with_origin
from pdd_precoding.goals.link import Link
from pdd_precoding.goals.reading import goal_name, limit_functions
from pdd_precoding.methods.default.job import stages_of
from pdd_precoding.methods.finishing import design_from, require_same_analog, start_from
from pdd_precoding.model import arguments
from pdd_precoding.model import settings as checks
from pdd_precoding.model.budget import link_budget, warn_if_weak
from pdd_precoding.model.building import system_for
from pdd_precoding.model.contract import EFFORTS, Options, Solution
from pdd_precoding.model.design import Design
from pdd_precoding.model.settings import Settings


def precode(
    h: ArrayLike,
    streams: int | Sequence[int] | str = 1,
    *,
    axes: str = "user,rx,tx",
    tx_rf: int | Sequence[int] | str | None = None,
    rx_rf: int | None = None,
    snr_db: float | None = None,
    power: ArrayLike | None = None,
    noise: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    bits: Bits = None,
    tx_bits: Bits = None,
    rx_bits: Bits = None,
    connection: str | ArrayLike = "full",
    rx_connection: str | ArrayLike = "full",
    tx_handler: Set | str | ArrayLike | None = None,
    rx_handler: Set | str | ArrayLike | None = None,
    method: str = "pdd",
    effort: str = "normal",
    seed: int = 0,
    start: Design | None = None,
    time_limit: float | None = None,
    blocks: str | Mapping[str, Block[Any] | str] | None = None,
    order: Order | str | None = None,
    rule: Rule | str | None = None,
    callback: Callable[[Progress], object] | None = None,
    stages: str | Sequence[str | Callable[..., Solution]] | None = None,
    goal: str | Callable[[Link], Any] = "sum-rate",
    min_rate: ArrayLike | None = None,
    antenna_power: ArrayLike | None = None,
    below_zero: Any = None,
    delays: int | None = None,
    max_delay: float | None = None,
    frequencies: ArrayLike | None = None,
    carrier: float | None = None,
    bandwidth: float | None = None,
    serving: int | ArrayLike | None = None,
) -> Design:
    """Design hybrid precoders and combiners, by default for the weighted sum rate.

    Args:
        h: the channels. Users and stations in a list may differ in their antennas.
        axes: those of `h`, in order. Naming `subcarrier` makes it wideband, `sample` gives one
            design for the mean rates, and `station` gives each station a precoder of its own.
        streams: for each user, as one count or a list; or "auto", within the RF chains.
        tx_rf, rx_rf: RF chains; by default the fewest that carry the streams.
            `tx_rf` may have one value a station.
        snr_db: power over noise, in place of the next two.
        power, noise: for one subcarrier, in watts or as text such as "-84dBm"; 1 by default.
            `power` may have one value a station, and `noise` one a user.
        weights: one for each user.
        bits: b restricts phases to the 2^b-th roots of unity; None or "inf" leaves them free.
        tx_bits, rx_bits: replace `bits` at one end.
        connection, rx_connection: "full", "subarray", "dynamic" or a 0/1 mask (antennas, RF
            chains), for the transmitter and for the receivers.
        tx_handler, rx_handler: another set of allowed values: a name, an object, or a list of the
            values, also as text such as "1,0.8j,-0.6". A matrix, or "dft", is a codebook.
        method: a name from `pdd list`.
        effort: "quick", "normal" or "thorough".
        seed: the same seed gives the same design.
        start: an earlier design for similar channels.
        time_limit: seconds after which the best feasible design so far is returned.
        blocks: solvers for some of u_bb, w, v_rf, u_rf, v_bb and x, as names or functions; or
            one name, such as "numpy", for all six.
        order, rule: the engine's policies for the six blocks, or their names.
        callback: sees a `pdd.Progress` after each outer iteration; a true value ends the search.
        stages: of the default method, in order: names from `pdd list`, or functions.
        goal: a name from `pdd list`, such as "max-min", or a function of a `Link` to maximise.
        min_rate: in bit/s/Hz: one number, or one a user.
        antenna_power: the most at each antenna, in the units of `power`: one number, or one each.
        below_zero: functions of a `Link` that must be at most zero: one, a list or a dict.
        delays, max_delay: the delay lines of each transmit RF chain, and their longest in seconds.
        frequencies: of the subcarriers, in hertz.
        carrier, bandwidth: in hertz, in place of `frequencies`.
        serving: which stations send to which users: a 0/1 mask (station, user), or a count n for
            each user's n strongest. By default all serve all.

    Returns:
        A `Design`, with the matrices, each user's rate and the status.

    Raises:
        pdd.InputError: a ValueError that names the argument and the rule it breaks.

    Example:
        >>> from pdd_precoding import geometric_channel, precode
        >>> design = precode(geometric_channel(users=2, rx=4, tx=16), streams=2, bits=3)
        >>> print(design.v_rf.shape, design.v_bb.shape, design.status)
        (16, 4) (2, 4, 2) converged
    """
    padded, antennas = evened(h, axes)
    if len(drops := with_stations(padded, axes)) != 1:
        raise InputError(f"h has {len(drops)} drops: precode takes one, and precode_drops many")
    _, samples, tones, users, rx, count, tx = drops.shape
    if method in checks.FULLY_DIGITAL and tx_rf is None:
        tx_rf, rx_rf = arguments.digital_chains(streams, users, rx, tx, rx_rf)
    stations = arguments.stations_of(h, axes, drops, serving, snr_db, power, tx_rf, streams)
    power, noise = link_budget(snr_db, power, noise, users, stations)
    tx_rf, drops = max(stations.rf) if stations else tx_rf, drops.reshape(*drops.shape[:-2], -1)
    stream_settings, tx_rf, rx_rf = arguments.stream_settings(streams, users, tx_rf, rx_rf)
    if effort not in EFFORTS:
        raise unknown_name("effort", effort, EFFORTS)
    if callback is not None and not callable(callback):
        raise InputError(f"callback={callback!r}: must be a function")
    solve = pdd.lookup("method", method, "precoding")
    settings = Settings(
        tx=arguments.end_settings("tx", tx_rf, bits, tx_bits, connection, tx_handler),
        rx=arguments.end_settings("rx", rx_rf, bits, rx_bits, rx_connection, rx_handler, antennas),
        power=power,
        noise=noise,
        weights=checks.user_weights(weights, users),
        method=method,
        effort=effort,
        seed=whole_number("seed", seed, 0),
        goal=goal_name(goal),
        below_zero=tuple(limit_functions(below_zero)),
        samples=samples * names_role(axes, "sample"),
        stations=stations,
        **stream_settings,
        **arguments.limit_settings(min_rate, antenna_power, users, tx, count),
        **arguments.band_settings(delays, max_delay, frequencies, carrier, bandwidth, tones, tx),
    )
    wideband, asked = names_role(axes, "subcarrier"), {"goal": goal, "below_zero": below_zero}
    system = system_for(drops[0], settings, tx_handler, rx_handler, wideband=wideband, **asked)
    warn_if_weak(drops[:, 0], power, noise)
    unlimited = time_limit is None or time_limit == math.inf
    options = Options(
        effort=effort,
        seed=settings.seed,
        start=None if start is None else start_from(system, start, method, power),
        time_limit=math.inf if unlimited else positive_number("time_limit", time_limit),
        blocks=arguments.block_choices(blocks),
        order=named("order", order),
        rule=named("rule", rule),
        callback=callback,
        stages=arguments.stage_choices(stages),
    )
    if (
        start is not None
        and options.start
        and any(one.keeps_analog for one in stages_of(options)[:1])
    ):
        require_same_analog(start, options.start)
    extras = system.extras | ({"stages"} if stages is not None else set())
    if refused := sorted(extras - getattr(solve, "takes", set())):
        raise NotApplicable(f"{method} does not take {refused[0]}: use the method 'pdd'")
    # Threads only slow matrices this small, and would make results depend on the machine.
    with one_thread():
        try:
            solution = solve(system, options)
            return with_origin(design_from(system, solution, settings, wideband), h)
        except (pdd.BlockError, pdd.PluginError) as error:
            if options.blocks:
                swapped = ", ".join(options.blocks)
                error.add_note(f"You swapped {swapped}, and pdd.check finds faults in blocks.")
            raise
