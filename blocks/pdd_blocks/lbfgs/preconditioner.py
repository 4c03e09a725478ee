"""The inverse Hessian that L-BFGS starts from: (D^-1 + R^T R)^-1, for a diagonal D and rows R."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pdd import RealArray

_MILD = 1.5  # the natural logarithm of a contrast in scale
_RECENT = 20  # pairs, which give the diagonal
_FEW_UNKNOWNS = 64  # up to which a Cholesky factor takes less time than a call from Python
_MOST_CONDITION = 1e13  # that it survives
_MOST_SPARSE_CONDITION = 1e8  # since the normal equations square it


def inverse(diagonal: RealArray, rows: Any) -> Callable[[RealArray], RealArray]:
    """The product with the inverse. The rows may be a sparse matrix."""
    if not rows.shape[0]:
        return lambda vector: diagonal * vector
    if sparse.issparse(rows):
        return _sparse_inverse(diagonal, rows)
    root = np.sqrt(diagonal)
    scaled, size = rows * root, root.size
    if size <= max(_FEW_UNKNOWNS, 2 * len(rows)):
        matrix = scaled.T @ scaled
        matrix.flat[:: size + 1] += np.maximum(matrix.diagonal() / _MOST_CONDITION, 1.0)
        factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if not failed:
            return lambda vector: root * lapack.dpotrs(factor, root * vector)[0]
    # Woodbury's identity, by a QR factorisation, since the normal equations would lose the digits.
    damping = np.maximum(np.einsum("ij,ij->i", scaled, scaled) / _MOST_CONDITION, 1.0)
    packed, scales, *_ = lapack.dgeqrf(np.hstack([scaled, np.diag(np.sqrt(damping))]).T)
    basis = lapack.dorgqr(packed, scales, overwrite_a=True)[0][:size]

    def product(vector: RealArray) -> RealArray:
        vector = root * vector
        return root * (vector - basis @ (vector @ basis))  # type: ignore[no-any-return]

    return product


def _sparse_inverse(diagonal: RealArray, rows: Any) -> Callable[[RealArray], RealArray]:
    """By Woodbury's identity."""
    from scipy.sparse.linalg import splu

    scaled = rows @ sparse.diags_array(diagonal)
    matrix, back = scaled @ rows.T, scaled.T.tocsr()
    damping = np.maximum(matrix.diagonal() / _MOST_SPARSE_CONDITION, 1.0)
    matrix = (matrix + sparse.diags_array(damping)).tocsc()
    factors = splu(matrix, "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return lambda vector: diagonal * vector - back @ factors.solve(scaled @ vector)


def denoised(scales: RealArray, known: RealArray, spans: Iterable[slice]) -> RealArray:
    """Each variable's mean scale, with only the large contrasts among its entries.

    Mild ones are mostly noise, and slow BFGS down. An entry without a scale keeps the `known` one.
    """
    logs, before = np.log(scales), np.log(known)
    if not (found := np.isfinite(logs)).any():
        return known
    if not found.all():
        logs = np.where(found, logs, before + (logs - before)[found].mean())
    for span in spans:
        own = logs[span]
        mean = own.sum() / own.size
        own -= np.minimum(np.maximum(own - mean, -_MILD), _MILD)
    return np.exp(logs)


def learnt(
    steps: RealArray, changes: RealArray, first: RealArray, spans: Iterable[slice]
) -> RealArray:
    """The shape of D that the latest pairs suggest: the ratio of their sizes, entry by entry."""
    squares, others = steps[-_RECENT:] ** 2, changes[-_RECENT:] ** 2
    weights = 1 / np.sqrt((squares @ (1 / first)) * (others @ first) + 1e-300)
    return denoised(np.sqrt((weights @ squares) / (weights @ others)), first, spans)
