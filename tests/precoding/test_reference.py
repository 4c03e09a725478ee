"""`digital` is every table's 100%. reference.py makes the same comparison on many more systems."""

import itertools

import numpy as np
import pytest

from links import channel
from pdd_precoding import precode
from precoding.reference import MARGIN, lead_of_hybrid


def twins(seed):
    """Four users, of whom the last two nearly repeat the first two."""
    h = channel(seed, users=4, rx=2, tx=16)
    h[2:] = h[:2] + 0.02 * h[2:]
    return h


def test_no_hybrid_design_beats_it():
    assert {
        seed: lead for seed in [*range(60), 122] if not (lead := lead_of_hybrid(seed)) <= MARGIN
    } == {}


@pytest.mark.parametrize("snr_db", [10, 30, 50])
@pytest.mark.parametrize("seed", range(3))
def test_no_choice_of_fewer_users_or_streams_beats_it(seed, snr_db):
    h = twins(seed)
    whole = precode(h, 2, snr_db=snr_db, method="digital").sum_rate
    for count, streams in itertools.product([2, 3, 4], [1, 2]):
        for users in itertools.combinations(range(4), count):
            part = precode(h[list(users)], streams, snr_db=snr_db, method="digital", effort="quick")
            assert part.sum_rate <= whole * (1 + MARGIN)


def test_more_effort_never_gives_less():
    efforts = ["quick", "normal", "thorough"]
    rates = [precode(twins(0), 2, snr_db=35, method="digital", effort=e).sum_rate for e in efforts]
    assert np.diff(rates).min() >= -MARGIN * rates[0]


def test_a_callback_ends_the_search_among_the_neighbours():
    seen = []
    precode(twins(0), 2, snr_db=35, method="digital", callback=seen.append)
    last, calls = len(seen) - 1, itertools.count(1)
    design = precode(
        twins(0), 2, snr_db=35, method="digital", callback=lambda _: next(calls) == last
    )
    assert (design.status, next(calls)) == ("stopped", last + 1)


def test_each_subcarrier_leaves_out_the_twin_that_is_weaker_on_it():
    h = np.stack([twins(0), twins(0)[[2, 3, 0, 1]]])
    h[0, 2:] *= 0.5
    h[1, :2] *= 0.5
    alone = [precode(tone, 2, snr_db=20, method="digital").sum_rate for tone in h]
    wide = precode(h, 2, axes="subcarrier,user,rx,tx", snr_db=20, method="digital")
    assert wide.sum_rate >= np.mean(alone) * (1 - MARGIN)
