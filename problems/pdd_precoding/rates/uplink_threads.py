"""The uplink's rate on a wide band, with runs of subcarriers in threads."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdd import Array, ComplexArray, RealArray
from pdd_blocks.compiled import Parts
from pdd_precoding.rates.uplink_kernel import (
    Sizes,
    add_senders,
    listen,
    minus_rate,
    sending,
    unpacked,
)


def minus_rate_for(h: Array, streams: int) -> Callable[..., tuple[float, float]]:
    """`minus_rate`, or its equal in threads if the band is wide enough to gain from them."""
    parts = Parts(len(h), h[0].size + 2 * (h.shape[1] * streams) ** 3)
    return minus_rate if len(parts) == 1 else partial(_in_parts, parts)


def _in_parts(
    parts: Parts,
    h: ComplexArray,
    weights: RealArray,
    x: RealArray,
    sizes: Sizes,
    spent: float,
    rates: RealArray,
    gradient: RealArray,
    v_bb: ComplexArray,
) -> tuple[float, float]:
    c, v, u = unpacked(x, h, sizes)
    in_c, in_v, in_u = unpacked(gradient if gradient.size else np.zeros(x.size), h, sizes)
    sent, power = sending(c, u)
    in_sent = np.empty_like(sent)

    def listened(at: slice) -> tuple[float, RealArray, ComplexArray]:
        own, nats = v[at] if len(v) > 1 else v, np.empty_like(rates)
        in_own = in_v[at] if len(v) > 1 else np.zeros_like(v)
        outputs = nats, in_own, in_sent[at], v_bb[at]
        return listen(h[at], weights, own, sent[at], power / spent, *outputs), nats, in_own

    slopes, each, in_each = zip(*parts.map(listened), strict=True)
    slope, rates[:] = sum(slopes), sum(each)
    if len(v) == 1:
        in_v += sum(in_each)
    if gradient.size:
        add_senders(c, u, sent, in_sent, slope / power, in_c, in_u)
    return -float(weights @ rates), slope
