"""A user's functions of the link. Only they are differentiated; the rates' gradients are ours."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import evolve, field, frozen

from pdd import Array, InputError, Penalty
from pdd_precoding.goals.builtin import Goal
from pdd_precoding.goals.link import Link, Metrics, Slopes

_ADVICE = "Write it with `autograd.numpy`, without float(), math or assignment into arrays."


_SOFTNESS = 0.1  # a kink's first rho, over the size of its pieces


class _OfParts:
    """A function of the link, as one of its parts."""

    def __init__(self, function: Callable[[Link], Any]) -> None:
        self.__wrapped__ = function

    def __call__(self, **parts: Any) -> Any:
        return self.__wrapped__(Link(**parts))


@frozen(eq=False)
class OfLink:
    """`function(link) / unit` as a `Term`. `power` is the budget in the caller's units."""

    label: str
    function: Callable[[Link], Any]
    power: float
    wideband: bool
    unit: float = 1.0
    taped: Any = field()

    @taped.default
    def _taped(self) -> Any:
        from pdd.derivatives import Taped

        return Taped(_OfParts(self.function), ["rates", "x", "power"], self.label)

    def _link(self, at: Metrics) -> dict[str, Any]:
        x = math.sqrt(self.power) * (at.x if self.wideband else at.x[0])
        return {"rates": at.rates, "x": x, "power": self.power * math.exp(at.log_power)}

    def first_penalty(self, at: Metrics) -> Penalty:
        """The duals and weights of its kinks."""
        return self.taped.first_penalty(self._link(at), _SOFTNESS)  # type: ignore[no-any-return]

    def residuals(self, at: Metrics) -> dict[str, Array]:
        """Of its kinks' couplings."""
        return self.taped(self._link(at), at.penalty)[2]  # type: ignore[no-any-return]

    def __call__(self, at: Metrics) -> tuple[Array, Callable[[Any], Slopes]]:
        root, power = math.sqrt(self.power), self.power * math.exp(at.log_power)
        values, vjp, _ = self.taped(self._link(at), at.penalty)

        def slopes(weights: Any) -> Slopes:
            by = vjp(np.broadcast_to(weights / self.unit, values.shape))
            by_x = root * by["x"].reshape(at.x.shape)
            return {"rates": by["rates"].real, "x": by_x, "log_power": power * by["power"].real}

        return values.real / self.unit, slopes

    def as_limit(self, at: Metrics) -> "OfLink":
        """In units of its own size near these figures, so that one tolerance suits any."""
        values, slopes = self(at)
        by = slopes(np.ones(values.shape) / values.size)
        size = (
            abs(values).max()
            + abs(by["rates"]).sum()
            + abs(by["log_power"])
            + np.linalg.norm(by["x"])
        )
        return evolve(self, unit=float(size) or 1.0)

    def require_sound(self, at: Metrics, *, scalar: bool) -> None:
        """Refuse, by name, a function that fails here or does not give real, finite numbers."""
        try:
            with np.errstate(all="ignore"):
                x = math.sqrt(self.power) * (at.x if self.wideband else at.x[0])
                plain = np.asarray(self.function(Link(at.rates, x, self.power)))
        except AttributeError as error:
            raise InputError(
                f"{self.label} fails ({error}): a link has rates, x and power"
            ) from error
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"{self.label} fails: {type(error).__name__}: {error}") from error
        if plain.dtype.kind not in "iufc" or not plain.size or (scalar and plain.size != 1):
            rule = "one real number" if scalar else "real numbers, such as a - b for a <= b"
            raise InputError(f"{self.label} gives {plain!r}: it must give {rule}")
        if not np.isfinite(plain).all() or abs(plain.imag).max() > 1e-9 * abs(plain).max():
            raise InputError(
                f"{self.label} gives {plain} on a trial design: it must be real and finite"
            )
        try:
            self(at)[1](1.0)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"autograd cannot trace {self.label} ({cause}). {_ADVICE}") from error
        self.taped.require_exact(self._link(at))


@frozen(eq=False)
class FunctionGoal(Goal):
    """The user's own function, which is maximised."""

    term: OfLink

    spends_all = rises_with_rates = False

    @property
    def functions(self) -> list[Any]:
        return [self.term]

    def cost(self, weights: Array, at: Metrics) -> tuple[Any, Any]:
        value, slopes = self.term(at)
        return -value.item(), lambda share: slopes(-share)

    def unit(self, weight: float, power: float) -> float:
        return 1.0
