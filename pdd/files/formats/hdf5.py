"""HDF5: plain files, MATLAB v7.3, and Octave's `save -hdf5`."""

import math
from collections.abc import Callable
from typing import Any, BinaryIO

import h5py
import numpy as np
from attrs import evolve

from pdd.arrays import Array
from pdd.files.cells import stacked
from pdd.files.variables import (
    REAL,
    TEXT,
    Budget,
    Picks,
    Variable,
    in_memory,
    kind_of,
    plain,
    require_loadable,
    within,
)

_MATLAB_DATA = ("double", "single", "logical", "int", "uint", "char", "cell", "struct", "canonical")


def open_file(file: BinaryIO) -> Any:
    return h5py.File(file, "r")


def variables(root: Any, matlab: bool) -> list[Variable]:
    """Every dataset of the file, with groups, structs and cells opened."""
    return _Walk(root, matlab).members(root, ())


class _Walk:
    """`above` holds the nodes that enclose the one at hand, since links can lead back to them."""

    def __init__(self, root: Any, matlab: bool) -> None:
        self.root, self.matlab, self.budget = root, matlab, Budget()

    def members(self, group: Any, above: tuple[Any, ...]) -> list[Variable]:
        found = []
        for name in group:
            if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                found.append(Variable(name, (), "a link to another file (not followed)"))
            elif name not in ("#refs#", "#subsystem#") and (node := group.get(name)) is not None:
                found += within(name, self.node(node, (*above, group)))
        return found

    def node(self, node: Any, above: tuple[Any, ...]) -> list[Variable]:
        self.budget.spend(len(above))
        if node in above or isinstance(node, h5py.Datatype):
            return []
        kind = _text(node.attrs.get("MATLAB_class", ""))
        if "MATLAB_sparse" in node.attrs:
            return [Variable("", (), "a sparse matrix (save full(H))")]
        if kind and not kind.startswith(_MATLAB_DATA):
            return [Variable("", (), f"a MATLAB {kind} object")]
        if isinstance(node, h5py.Group):
            if "OCTAVE_NEW_FORMAT" in node.attrs:
                return self.octave(node, (*above, node))
            return self.members(node, above)
        if node.attrs.get("MATLAB_empty") or node.shape is None:
            return [in_memory("", np.zeros((0, 0)), matlab=True)]
        if node.external or node.is_virtual:
            return [Variable("", node.shape, "data kept in another file (not followed)")]
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            # The fields of a struct array are stored like cells, so they are stacked like them.
            require_loadable("a cell array", node.shape)
            cells = np.ravel(node[()])
            return stacked(
                node.shape[::-1], lambda n: self.node(self.root[cells[n]], (*above, node))
            )
        return [_dataset(node, self.matlab or bool(kind), is_text=kind == "char")]

    def octave(self, group: Any, above: tuple[Any, ...]) -> list[Variable]:
        kind, value = _text(group["type"][()]), group["value"]
        if kind.endswith("struct"):
            return self.members(value, above)
        if "OCTAVE_EMPTY_MATRIX" in value.attrs or "OCTAVE_EMPTY_MATRIX" in group.attrs:
            return [in_memory("", np.zeros((0, 0)), matlab=True)]
        if kind == "cell":
            shape = tuple(value["dims"][:8].tolist())[::-1]
            digits = len(str(math.prod(shape)))
            return stacked(shape, lambda n: self.node(value[f"_{n:0{digits}}"], above))
        if isinstance(value, h5py.Group) or "range" in kind:
            return [Variable("", (), f"an Octave {kind}")]
        return [_dataset(value, True, is_text=kind.endswith("string"))]


def _text(value: Any) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)


def _dataset(dataset: Any, reversed_axes: bool, is_text: bool) -> Variable:
    if dataset.dtype.hasobject:
        return Variable("", dataset.shape, "text or lists of varying length")
    # h5py writes past its buffer if a damaged type makes the fields of a record overlap.
    fields = sorted(
        (field[1], field[0].itemsize) for field in (dataset.dtype.fields or {}).values()
    )
    ends = [*(offset for offset, _ in fields[1:]), dataset.dtype.itemsize]
    if any(offset + size > end for (offset, size), end in zip(fields, ends, strict=False)):
        raise ValueError(f"the type of {dataset.name} has overlapping fields")

    # Never ask for `dataset.name` here: for a cell, HDF5 searches the whole file to find it.
    def fetch(picks: Picks) -> Array:
        # HDF5 inflates a whole chunk to reach any entry of it.
        for shape in (dataset.chunks or (), tuple(map(len, picks))):
            require_loadable("a dataset", shape, dataset.dtype.itemsize)
        if dataset.id.get_storage_size() == 0:
            raise EOFError(f"no data was ever written to a dataset of shape {dataset.shape}")
        return plain(_picked(dataset.__getitem__, [_as_slice(pick) for pick in picks]))

    kind = kind_of(dataset.dtype)
    found = Variable("", dataset.shape, TEXT if is_text and kind == REAL else kind, fetch)
    if not reversed_axes:
        return found
    return evolve(found, shape=found.shape[::-1], fetch=lambda p: fetch(p[::-1]).T, matlab=True)


def _as_slice(pick: Array) -> Array | slice:
    return slice(pick[0], pick[-1] + 1) if pick[-1] - pick[0] < len(pick) else pick


def _picked(read: Callable[[Any], Any], index: list[Array | slice]) -> Array:
    """h5py takes a list of indices on one axis only, so any others are read index by index."""
    lists = {axis: pick for axis, pick in enumerate(index) if not isinstance(pick, slice)}
    if len(lists) <= 1:
        return np.asarray(read(tuple(index)))
    axis = min(lists)
    parts = [[*index[:axis], slice(n, n + 1), *index[axis + 1 :]] for n in lists[axis]]
    return np.concatenate([_picked(read, part) for part in parts], axis)
