"""A weighted sum of log det(I + SINR) terms, and its WMMSE bound."""

import sys
from typing import Any

import numpy as np

from pdd import InputError
from pdd.errors import whole_number


class Rates:
    """The rates, in nats, of links that hear each other's streams of unit power.

    Any argument but `streams` may depend on the variables of a formula, in autograd or JAX.

    Args:
        heard: the amplitude of each stream at each receiver: (link, stream) for scalar receivers,
            or (..., link, rx, stream). Link k wants the k-th run of `streams` columns.
        noise: a power, or one for each link; or covariances, (..., link, rx, rx).
        weights: a factor on each link's rate.
        streams: how many each link wants, if there are further columns that only interfere.

    Example:
        Each link hears its own stream with power 4 or 12, and the other with power 3:

        >>> import numpy as np
        >>> from pdd_blocks import Rates
        >>> rates = Rates(np.sqrt([[4, 3], [3, 12]]), noise=1)
        >>> print((rates.each / np.log(2)).round(3))  # in bits
        [1. 2.]
    """

    def __init__(
        self, heard: Any, *, noise: Any = 1.0, weights: Any = 1.0, streams: int | None = None
    ) -> None:
        heard = _numbers("heard", heard)
        if heard.ndim < 2 or not heard.size:
            raise InputError(
                f"heard has shape {heard.shape}: must be (link, stream) or (..., link, rx, stream)"
            )
        self._scalar = heard.ndim == 2
        self._heard = heard[:, None, :] if self._scalar else heard
        *self._links, self._rx, columns = self._heard.shape
        self._streams = _streams(streams, self._links[-1], columns, self._scalar)
        # (link, own stream, column): ones where a link's own streams are.
        self._own = np.eye(self._links[-1] * self._streams, columns).reshape(
            -1, self._streams, columns
        )
        self._weights = self._for_each_link("weights", weights)
        if _known(self._weights) and not np.all(self._weights >= 0):
            raise InputError(f"weights={weights!r}: must be zero or more")
        self._noise = self._covariance(_numbers("noise", noise))

    @property
    def each(self) -> Any:
        """Each link's rate, (..., link), without its weight."""
        gains = _eigenvalues(self._sinr()[0])
        return _module(gains).log1p(gains).sum(-1)

    @property
    def total(self) -> Any:
        """The weighted sum of the rates."""
        return (self._weights * self.each).sum()

    @property
    def receivers(self) -> Any:
        """The best U, whose estimate is U^H y: (link,), or (..., link, rx, streams)."""
        sinr, whitened = self._sinr()
        return self._outward(whitened @ _module(sinr).linalg.inv(np.eye(self._streams) + sinr))

    @property
    def mse_weights(self) -> Any:
        """The best W, which is I + SINR: (link,), or (..., link, streams, streams)."""
        best = np.eye(self._streams) + self._sinr()[0]
        return _module(best).real(self._outward(best)) if self._scalar else best

    def bound(self, receivers: Any, mse_weights: Any) -> Any:
        """The weighted sum of log det W - tr(W E) + streams, where E is the receivers' MSE.

        It is concave and quadratic in `heard` and in the receivers, never above `total`, and equal
        to it at the best U and W. It reads the Hermitian part of W, and is minus infinity unless
        that is positive definite.
        """
        u = self._inward("receivers", receivers, self._rx)
        w = self._inward("mse_weights", mse_weights, self._streams)
        w = (w + _adjoint(w)) / 2
        miss = _adjoint(u) @ self._heard - self._own
        mse = miss @ _adjoint(miss) + _adjoint(u) @ self._noise @ u
        xp, spectrum = _module(mse, w, self._weights), _eigenvalues(w)
        log_det = xp.log(xp.where(spectrum > 0, spectrum, 1.0)).sum(-1)
        each = log_det - xp.real(xp.conj(w) * mse).sum((-2, -1)) + self._streams
        return (self._weights * each).sum() + xp.where(xp.all(spectrum > 0), 0.0, -np.inf)

    def _sinr(self) -> tuple[Any, Any]:
        """S^H C^-1 S and C^-1 S, for the signal S and the covariance C of all the rest."""
        signal = self._heard @ self._own.mT
        # Taking the signal from the total instead would cancel digits at high SNR.
        others = self._heard * (1 - self._own.sum(1, keepdims=True))
        rest = others @ _adjoint(others) + self._noise
        whitened = signal / rest if self._rx == 1 else _module(rest).linalg.solve(rest, signal)
        return _adjoint(signal) @ whitened, whitened

    def _covariance(self, noise: Any) -> Any:
        if noise.ndim < self._heard.ndim:
            noise = self._for_each_link("noise", noise)[..., None, None] * np.eye(self._rx)
        elif noise.shape[-2:] != (self._rx, self._rx) or not _fits(noise.shape[:-2], self._links):
            shape = (*self._links, self._rx, self._rx)
            raise InputError(f"noise has shape {noise.shape}: covariances need {shape}")
        if _known(noise) and not np.all(_eigenvalues(noise) > 0):
            raise InputError("noise must be positive, or positive definite")
        return noise

    def _for_each_link(self, name: str, given: Any) -> Any:
        values = _numbers(name, given)
        if values.dtype.kind == "c" or not _fits(values.shape, self._links):
            raise InputError(
                f"{name} is {values.dtype} of shape {values.shape}: "
                f"must be one real number, or {tuple(self._links)}: one a link"
            )
        return values

    def _inward(self, name: str, given: Any, rows: int) -> Any:
        values, matrices = _numbers(name, given), (*self._links, rows, self._streams)
        if values.shape != (shape := matrices[:1] if self._scalar else matrices):
            raise InputError(f"{name} has shape {values.shape}: must have {shape}")
        return values.reshape(matrices)

    def _outward(self, matrices: Any) -> Any:
        return matrices[:, 0, 0] if self._scalar else matrices


def _streams(given: int | None, links: int, columns: int, scalar: bool) -> int:
    if given is None and (columns % links or (scalar and columns != links)):
        raise InputError(
            f"heard has {columns} streams for {links} links: say how many each wants with streams="
        )
    if columns < links:
        raise InputError(f"heard has {columns} streams for {links} links: each needs its own")
    most = 1 if scalar else columns // links
    return most if given is None else whole_number("streams", given, 1, most)


def _fits(shape: tuple[int, ...], links: list[int]) -> bool:
    pairs = zip(shape[::-1], links[::-1], strict=False)
    return len(shape) <= len(links) and all(mine in (1, theirs) for mine, theirs in pairs)


def _known(values: Any) -> bool:
    """Whether these are plain numbers, and not those that a library is tracing."""
    return isinstance(values, np.ndarray | np.generic)


def _numbers(name: str, given: Any) -> Any:
    values = given if hasattr(given, "shape") else _module().array(given)
    if _known(values) and not (values.dtype.kind in "biufc" and np.isfinite(values).all()):
        raise InputError(f"{name} must hold finite numbers")
    return values


def _module(*arrays: Any) -> Any:
    """`jax.numpy` for its own arrays, and else `autograd.numpy`, which takes NumPy's too."""
    jax = sys.modules.get("jax")
    if jax and any(isinstance(array, jax.Array) for array in arrays):
        return jax.numpy
    import autograd.numpy

    return autograd.numpy


def _adjoint(a: Any) -> Any:
    return _module(a).conj(a).swapaxes(-1, -2)


def _eigenvalues(a: Any) -> Any:
    """Of each Hermitian matrix in a stack."""
    xp = _module(a)
    return xp.real(a[..., 0]) if a.shape[-1] == 1 else xp.linalg.eigh(a)[0]
