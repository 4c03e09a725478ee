"""User selection: which users to serve on given channels.

At a high SNR the rate is flat in the shares while more users send than the channels have rank,
and a user without power can gain nothing from a little. So no gradient step makes this choice.
"""

from collections.abc import Iterator

import numpy as np

from pdd import Array, RealArray
from pdd_ris import rate

# Each user can enter, and then be swapped a few times. The rate rises with every move.
_MOVES_PER_USER = 4


def selected_shares(h: Array, weights: Array) -> RealArray:
    """Shares for the users that greedy selection serves, with swaps and drops on the way."""
    best, shares = 0.0, np.zeros(len(weights))
    for _ in range(_MOVES_PER_USER * len(weights)):
        moves = neighbours(h, weights, np.flatnonzero(shares).tolist())
        if (better := next((move for move in moves if move[0] > best), None)) is None:
            break
        best, shares = better
    return shares


def neighbours(h: Array, weights: Array, served: list[int]) -> Iterator[tuple[float, RealArray]]:
    """The weighted sum rate and the shares after the best admission, swap and drop of one user.

    The shares follow the weights, as water-filling does at a high SNR.
    """
    idle = [user for user in np.flatnonzero(weights).tolist() if user not in served]
    fewer = [[user for user in served if user != gone] for gone in served]
    more = [[*served, new] for new in idle]
    swapped = [[*rest, new] for rest in fewer for new in idle]
    for groups in (more, swapped, fewer):
        if groups and groups[0]:
            own = weights[groups]  # (group, member)
            parts = own / own.sum(1, keepdims=True)
            scaled = h[groups] * np.sqrt(parts)[..., None]
            rates = (rate.user_rates(scaled, np.ones(own.shape[1])) * own).sum(1)
            shares = np.zeros(len(weights))
            shares[groups[rates.argmax()]] = parts[rates.argmax()]
            yield float(rates.max()), shares
