"""Rows of a Jacobian from vector-Jacobian products: one by one, or many at once if it is sparse."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pdd import Array, RealArray

# Rows are coloured by their number modulo one of these, which parts those of a band or of blocks.
_COLOURS = (1, 2, 3, 5, 7)
_FEW_ROWS = 2 * _COLOURS[-1]  # which take no more products one by one
_ROUNDING = 1e-12  # of the largest entry
_AGREES = 1e-8


class RowBlock(NamedTuple):
    """The entries `mask` of a function whose value is `like` this one.

    `rows` takes a stack of weights on the value, and gives the gradient for each.
    """

    mask: Array
    like: Array
    rows: Callable[[Array], RealArray]

    def dense(self) -> RealArray:
        return self.rows(unit_weights(self.mask, self.like))


def unit_weights(mask: Array, like: Array) -> Array:
    """A stack of arrays that each pick one chosen entry, or one part of it if `like` is complex."""
    entries = np.flatnonzero(mask)
    weights = np.zeros((len(entries), mask.size))
    weights[np.arange(len(entries)), entries] = 1
    weights = weights.reshape(len(entries), *mask.shape)
    if not np.iscomplexobj(like):
        return weights
    return np.stack([weights, 1j * weights], 1).reshape(2 * len(entries), *mask.shape)


def count_rows(masks: Mapping[str, Array], like: Mapping[str, Array]) -> int:
    """How many real rows a Jacobian of the chosen entries has."""
    counts = (np.count_nonzero(mask) * (1 + np.iscomplexobj(like[n])) for n, mask in masks.items())
    return int(sum(counts))


def sparse_rows(blocks: Sequence[RowBlock], project: Callable[[RealArray], RealArray]) -> Any:
    """The blocks' rows after `project` as a sparse matrix, or None if no colouring parts them."""
    found = []
    for block in blocks:
        if np.count_nonzero(block.mask) <= _FEW_ROWS:
            found.append(sparse.csr_array(project(block.dense())))
            continue
        for part in (1, 1j) if np.iscomplexobj(block.like) else (1,):
            tries = (_coloured(block, part, colours, project) for colours in _COLOURS)
            if (rows := next((one for one in tries if one is not None), None)) is None:
                return None
            found.append(rows)
    return sparse.vstack(found, "csr") if found else None


def _coloured(
    block: RowBlock, part: complex, colours: int, project: Callable[[RealArray], RealArray]
) -> Any:
    """Where rows of one colour share no column, their sum has all their entries.

    Their sum with the rows' numbers as weights then tells whose each entry is. A product with
    random weights checks the result.
    """
    entries = np.flatnonzero(block.mask)
    numbers, check = (
        np.arange(1, len(entries) + 1),
        np.random.default_rng(0).normal(size=len(entries)),
    )
    weights = np.zeros((2 * colours + 1, block.mask.size))
    weights[entries % colours, entries], weights[entries % colours + colours, entries] = 1, numbers
    weights[-1, entries] = check
    products = project(block.rows(part * weights.reshape(-1, *block.mask.shape)))
    sums, numbered = products[:colours], products[colours:-1]
    places = np.nonzero(abs(sums) > _ROUNDING * abs(sums).max())
    owners = np.rint(numbered[places] / sums[places]).clip(1, len(entries)).astype(int) - 1
    rows = sparse.csr_array((sums[places], (owners, places[1])), (len(entries), products.shape[1]))
    agrees = abs(check @ rows - products[-1]).max() <= _AGREES * abs(products[-1]).max()
    return rows if agrees else None
