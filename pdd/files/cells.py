"""MATLAB's cell and struct arrays as ordinary arrays with more axes."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from attrs import evolve

from pdd.arrays import Array
from pdd.errors import InputError
from pdd.files.variables import COMPLEX, Picks, Variable


def stacked(shape: tuple[int, ...], cell: Callable[[int], list[Variable]]) -> list[Variable]:
    """A cell or struct array as one variable for each array in its first cell.

    The cells' axes come first, without those of length one. `cell(n)` gives what the n-th cell
    holds, counted down the columns; it is called only for a sample and for those that are read.
    """
    count = math.prod(shape)
    if count == 0:
        return [Variable("", (), "no cells")]
    outer = tuple(size for size in shape if size != 1) or (1,)
    # MATLAB stores complex zeros as real ones, so one cell does not tell the kind.
    sample = [cell(n) for n in range(0, count, count // 16 + 1)]
    complexes = {part.name for parts in sample for part in parts if part.kind == COMPLEX}

    def member(n: int, name: str, inner: Sequence[int]) -> Variable:
        for part in cell(n):
            if part.name == name:
                return part.shaped_like(inner)
        raise InputError(f"the cells differ: cell {n + 1} has no {name or 'array'}")

    def fetch(model: Variable, model_number: int, picks: Picks) -> Array:
        chosen, inner = picks[: len(outer)], picks[len(outer) :]
        numbers = np.ravel_multi_index(np.ix_(*chosen), outer, order="F")
        values, corner = {}, [int(pick[0]) for pick in inner]
        for n in sorted(numbers.ravel().tolist()):
            part = member(n, model.name, corner)
            if part.shape != model.shape or part.is_numeric != model.is_numeric:
                raise InputError(
                    f"the cells differ: cell {n + 1} holds {part}, and cell {model_number + 1} "
                    f"holds {model}; choose cells of one shape"
                )
            values[n] = part.read(inner)
        stack = np.stack([values[n] for n in numbers.ravel().tolist()])
        return stack.reshape(numbers.shape + stack.shape[1:])

    def restack(name: str, index: Sequence[int]) -> Variable:
        n = int(np.ravel_multi_index(tuple(index[: len(outer)]), outer, order="F"))
        return stack_like(member(n, name, index[len(outer) :]), n)

    def stack_like(model: Variable, number: int) -> Variable:
        return evolve(
            model,
            shape=outer + model.shape,
            kind=COMPLEX if model.is_numeric and model.name in complexes else model.kind,
            fetch=model.fetch and partial(fetch, model, number),
            cells=len(outer) + model.cells,
            restack=partial(restack, model.name),
        )

    return [stack_like(first, 0) for first in sample[0]]
