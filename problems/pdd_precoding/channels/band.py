"""Where a wideband model's subcarriers lie."""

from typing import Any, NamedTuple

import numpy as np

from pdd import InputError, RealArray
from pdd.inputs import positive_number, whole_number
from pdd_precoding.channels.axes import numeric

_MOST_SUBCARRIERS = 2**24


class Band(NamedTuple):
    """In hertz. Antennas are half a wavelength apart at the `carrier`, if there is one."""

    offsets: RealArray
    carrier: float | None

    @classmethod
    def even(cls, subcarriers: int, bandwidth: float, carrier: float | None) -> "Band":
        """The centres of equal parts of the band."""
        count = whole_number("subcarriers", subcarriers, 1, _MOST_SUBCARRIERS)
        bandwidth = positive_number("bandwidth", bandwidth, below=1e15)
        if carrier is not None and positive_number("carrier", carrier) <= bandwidth / 2:
            raise InputError(f"carrier={carrier!r}: must be in hertz, above half of {bandwidth=:g}")
        return cls((np.arange(count) - (count - 1) / 2) * bandwidth / count, carrier)

    @classmethod
    def listed(cls, frequencies: Any, *, also_even: bool) -> "Band":
        """These frequencies, around their mean. `also_even`: the caller gave the other form too."""
        if also_even:
            raise InputError("give either frequencies, or subcarriers, carrier and bandwidth")
        refusal = InputError(f"frequencies={frequencies!r}: must be a list of positive hertz")
        try:
            words = isinstance(frequencies, str)
            given = [float(word) for word in frequencies.split(",")] if words else frequencies
            hertz = np.atleast_1d(numeric("frequencies", given))
        except ValueError:
            raise refusal from None
        if hertz.ndim > 1 or np.iscomplexobj(hertz) or not hertz.size:
            raise refusal
        if not ((hertz > 0) & (hertz < 1e15)).all():
            raise refusal
        carrier = float(hertz.mean(dtype=float))
        return cls(hertz.astype(float) - carrier, carrier)

    def tones(self) -> list[tuple[float, float]]:
        """Each offset, and its frequency over the carrier. Without a carrier nothing squints."""
        return [
            (offset, 1.0 if self.carrier is None else 1 + offset / self.carrier)
            for offset in self.offsets.tolist()
        ]
