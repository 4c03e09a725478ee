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
from pdd_blocks.inputs import Bits, handler_name, resolution
from pdd_precoding.channels.axes import arrange, names_role
from pdd_precoding.files.origins import with_origin
from pdd_precoding.formulation.problem import BLOCKS
from pdd_precoding.methods.contract import EFFORTS, Options, Solution
from pdd_precoding.methods.finishing import design_from, start_from
from pdd_precoding.model import settings as checks
from pdd_precoding.model.budget import link_budget, warn_if_weak
from pdd_precoding.model.design import Design
from pdd_precoding.model.settings import End, Settings


def precode(
    h: ArrayLike,
    streams: int = 1,
    *,
    axes: str = "user,rx,tx",
    tx_rf: int | None = None,
    rx_rf: int | None = None,
    snr_db: float | None = None,
    power: float | str | None = None,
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
) -> Design:
    """Design hybrid precoders and combiners that maximise the weighted sum rate.

    Args:
        h: the channels, with the axes that `axes` names. Naming `subcarrier` makes it wideband.
        streams: for each user.
        tx_rf, rx_rf: RF chains; by default the fewest that carry the streams.
        snr_db: power over noise. Or give `power` and `noise`, each for one subcarrier and 1 by
            default; in watts or as text such as "-84dBm". `noise` may have one value a user.
        weights: one for each user.
        bits: b restricts phases to the 2^b-th roots of unity; None or "inf" leaves them free.
        tx_bits, rx_bits: replace `bits` at one end.
        connection, rx_connection: "full", "subarray", or a 0/1 mask (antennas, RF chains), for
            the transmitter and for the receivers.
        tx_handler, rx_handler: another set of allowed values: a name, an object, or a list of the
            values, also as text such as "1,0.8j,-0.6".
        method: a name from `pdd list`.
        effort: "quick", "normal" or "thorough".
        start: an earlier design for similar channels.
        time_limit: seconds after which the best feasible design so far is returned.
        blocks: solvers for some of u_bb, w, v_rf, u_rf, v_bb and x, as names or functions; or
            one name, such as "numpy", for all six.
        order, rule: the engine's policies for the six blocks, or their names.
        callback: sees a `pdd.Progress` after each outer iteration; a true value ends the search.
        stages: of the default method, in order: names from `pdd list`, or functions.

    Raises:
        pdd.InputError: a ValueError that names the argument and the rule it breaks.
    """
    drops = arrange(h, axes)
    if len(drops) != 1:
        raise InputError(f"h has {len(drops)} drops: precode takes one, and precode_drops many")
    users, streams = drops.shape[2], whole_number("streams", streams, 1)
    if effort not in EFFORTS:
        raise unknown_name("effort", effort, EFFORTS)
    if callback is not None and not callable(callback):
        raise InputError(f"callback={callback!r}: must be a function")
    solve = pdd.lookup("method", method, "precoding")
    power, noise = link_budget(snr_db, power, noise, users)
    bits = resolution("bits", bits)
    settings = Settings(
        streams=streams,
        tx=End(
            rf=users * streams if tx_rf is None else whole_number("tx_rf", tx_rf, 1),
            bits=bits if tx_bits is None else resolution("tx_bits", tx_bits),
            connection=checks.wiring("connection", connection),
            handler=handler_name(tx_handler),
        ),
        rx=End(
            rf=streams if rx_rf is None else whole_number("rx_rf", rx_rf, 1),
            bits=bits if rx_bits is None else resolution("rx_bits", rx_bits),
            connection=checks.wiring("rx_connection", rx_connection),
            handler=handler_name(rx_handler),
        ),
        power=power,
        noise=noise,
        weights=checks.user_weights(weights, users),
        method=method,
        effort=effort,
        seed=whole_number("seed", seed, 0),
    )
    system = checks.system_for(drops[0], settings, tx_handler, rx_handler)
    warn_if_weak(drops, power, noise)
    unlimited = time_limit is None or time_limit == math.inf
    options = Options(
        effort=effort,
        seed=settings.seed,
        start=None if start is None else start_from(system, start, method),
        time_limit=math.inf if unlimited else positive_number("time_limit", time_limit),
        blocks=_block_choices(blocks),
        order=named("order", order),
        rule=named("rule", rule),
        callback=callback,
        stages=_stage_choices(stages),
    )
    if stages is not None and "stages" not in getattr(solve, "takes", ()):
        raise NotApplicable(f"{method} takes no stages: use the method 'pdd'")
    # Threads only slow matrices this small, and would make results depend on the machine.
    with one_thread():
        try:
            solution = solve(system, options)
            design = design_from(system, solution, settings, names_role(axes, "subcarrier"))
            return with_origin(design, h)
        except (pdd.BlockError, pdd.PluginError) as error:
            if options.blocks:
                swapped = ", ".join(options.blocks)
                error.add_note(f"You swapped {swapped}, and pdd.check finds faults in blocks.")
            raise


def _stage_choices(stages: Any) -> list[Any] | None:
    if isinstance(stages, str):
        stages = [name.strip() for name in stages.split(",")]
    if not isinstance(stages, Sequence | None) or not all(
        isinstance(stage, str) or callable(stage) for stage in stages or ()
    ):
        raise InputError(f"stages={stages!r}: must be a list of names or functions")
    return None if stages is None else list(stages)


def _block_choices(
    blocks: str | Mapping[str, Block[Any] | str] | None,
) -> Mapping[str, Block[Any] | str]:
    if isinstance(blocks, str):
        blocks = dict.fromkeys(BLOCKS, blocks)
    if not isinstance(blocks, Mapping | None):
        raise InputError(f"blocks={blocks!r}: must be a name, or a mapping from blocks to solvers")
    for name, solver in (blocks or {}).items():
        if name not in BLOCKS:
            raise unknown_name("block", name, BLOCKS)
        if isinstance(solver, str):
            pdd.lookup("block solver", solver, f"precoding.{name}")
    return blocks or {}
