"""Where a wideband model's subcarriers lie."""

from typing import Any, NamedTuple

import numpy as np

from pdd import InputError, RealArray
from pdd.inputs import positive_number, whole_number
from pdd_precoding.channels.axes import numeric

_MOST_SUBCARRIERS = 2**24
_MOST_HERTZ = 1e15  # Beyond visible light.


class Band(NamedTuple):
    """In hertz. Antennas are half a wavelength apart at the `carrier`, if there is one."""

    offsets: RealArray
    carrier: float | None

    @classmethod
    def even(cls, subcarriers: int, bandwidth: float, carrier: float | None) -> "Band":
        """The centres of equal parts of the band."""
        count = whole_number("subcarriers", subcarriers, 1, _MOST_SUBCARRIERS)
        bandwidth = positive_number("bandwidth", bandwidth, below=_MOST_HERTZ)
        if carrier is not None and positive_number("carrier", carrier) <= bandwidth / 2:
            raise InputError(f"carrier={carrier!r}: must be in hertz, above half of {bandwidth=:g}")
        return cls((np.arange(count) - (count - 1) / 2) * bandwidth / count, carrier)

    @classmethod
    def listed(cls, frequencies: Any, *, also_even: bool) -> "Band":
        """These frequencies, around their mean. `also_even`: the caller gave the other form too."""
        if also_even:
            raise InputError("give either frequencies, or subcarriers, carrier and bandwidth")
        try:
            words = isinstance(frequencies, str)
            given = [float(word) for word in frequencies.split(",")] if words else frequencies
            hertz = np.atleast_1d(numeric("frequencies", given))
            is_list = hertz.ndim == 1 and hertz.size and not np.iscomplexobj(hertz)
            if not (is_list and ((hertz > 0) & (hertz < _MOST_HERTZ)).all()):
                raise ValueError
        except ValueError:
            raise InputError(f"{frequencies=}: must be a list of positive hertz") from None
        carrier = float(hertz.mean(dtype=float))
        return cls(hertz.astype(float) - carrier, carrier)

    def tones(self) -> list[tuple[float, float]]:
        """Each offset, and its frequency over the carrier. Without a carrier nothing squints."""
        return [
            (offset, 1.0 if self.carrier is None else 1 + offset / self.carrier)
            for offset in self.offsets.tolist()
        ]
