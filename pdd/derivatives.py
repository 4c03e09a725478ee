"""Derivatives of a user's function, for problems that accept one. Importing it loads autograd."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdd.arrays import Array
from pdd.engine.penalty import Penalty
from pdd.prototyping.differences import gaussian_like
from pdd.prototyping.formula.formula import summed
from pdd.prototyping.formula.function import Function
from pdd.prototyping.formula.kinks import positive

__all__ = ["Taped", "traced"]

Values = dict[str, Array]

_PROBES = 3
_DIFFERENCE = 1e-6  # of each entry


class Taped:
    """A function of these keywords that is recorded once, and whose kinks can be smoothed.

    The `label` names it in errors, and ends the names of its kinks.
    """

    def __init__(self, function: Callable[..., Any], names: list[str], label: str) -> None:
        self._function = Function(label, function, names)

    def __call__(
        self, arguments: dict[str, Any], penalty: Penalty | None = None
    ) -> tuple[Array, Callable[[Array], Values], Values]:
        """As `traced`, and the residual of each kink that has a dual in the `penalty`."""
        arrays = _arrays(arguments)
        found, residuals = self._function.linearized(arrays, penalty), {}
        if penalty is not None:
            kinks = {name: kink for name, kink in found.kinks.items() if name in penalty.duals}
            residuals = {
                n: one.residual(penalty.duals[n], penalty.rho_of(n)) for n, one in kinks.items()
            }

        def gradient(weights: Array) -> Values:
            return summed(arrays, [found.vjp(np.reshape(weights, found.value.shape))])

        return found.value, gradient, residuals

    def require_exact(self, arguments: dict[str, Any]) -> None:
        """Raise `InputError` if the recording has another value here than the function."""
        arrays = _arrays(arguments)
        self._function.verified(arrays, abs(self._function(arrays)).max())

    def first_penalty(self, arguments: dict[str, Any], softness: float) -> Penalty:
        """For its kinks: each rho is this share of how much the arguments move the pieces."""
        arrays, rng, duals, weights = _arrays(arguments), np.random.default_rng(0), {}, {}
        kinks = self._function.linearized(arrays).kinks
        probes = [
            self._function.afresh(
                {n: x * (1 + _DIFFERENCE * gaussian_like(x, rng)) for n, x in arrays.items()}
            ).kinks
            for _ in range(_PROBES if kinks else 0)
        ]
        for name, (dual_set, z, _) in kinks.items():
            moved = [one[name].argument for one in probes if name in one]
            changes = [abs(one - z) for one in moved if np.shape(one) == np.shape(z)] or [0 * z]
            size = dual_set.size(np.nan_to_num(np.mean(changes, 0)) / _DIFFERENCE)
            rho = softness * positive(size)
            duals[name], weights[name] = kinks[name].first_dual(rho), 1 / rho
        return Penalty(1.0, duals, weights)


def traced(
    function: Callable[..., Any], arguments: dict[str, Any]
) -> tuple[Array, Callable[[Array], Values]]:
    """The function's value, and the map from `weights` to the gradient of Re<weights, value>."""
    return Taped(function, list(arguments), "the function")(arguments)[:2]


def _arrays(arguments: dict[str, Any]) -> Values:
    return {name: np.asarray(value) for name, value in arguments.items()}
