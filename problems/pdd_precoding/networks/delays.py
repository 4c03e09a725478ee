"""True-time delay lines between each transmit RF chain and its phase shifters."""

import numpy as np
from attrs import frozen

from pdd import Array, ComplexArray, InputError, RealArray

_OVERSAMPLING = 8
_MOST_TRIALS = 4096


@frozen(eq=False)
class DelayLines:
    """Each chain has `count` lines of at most `longest` seconds. `frequencies` are in hertz.

    `line` (tx, tx_rf) is the line before each phase shifter.
    """

    count: int
    longest: float
    frequencies: RealArray
    line: Array

    @classmethod
    def before(
        cls, wired: Array, count: int, longest: float, frequencies: RealArray
    ) -> "DelayLines":
        """Each line feeds an equal run of the antennas that its chain is `wired` to."""
        antennas = wired.sum(0)
        if (uneven := antennas % count != 0).any():
            raise InputError(
                f"delays={count}: must divide the {antennas[uneven][0]} antennas of an RF chain"
            )
        line = np.maximum(wired.cumsum(0) - 1, 0) // (antennas // count)
        return cls(count, longest, frequencies, line)

    def phase_factors(self, seconds: Array, reference: float = 0.0) -> ComplexArray:
        """(subcarrier, tx, tx_rf): what the delays multiply by, less their phase at `reference`."""
        each = np.exp(np.multiply.outer(-2j * np.pi * (self.frequencies - reference), seconds))
        return np.asarray(each.reshape(len(each), -1).take(self._places, axis=1))

    def gathered(self, entries: Array) -> RealArray:
        """(line, tx_rf): the sum of (tx, tx_rf) numbers behind each line."""
        size = self.count * self.line.shape[1]
        sums: Array = np.bincount(self._places.ravel(), entries.ravel(), size)
        return sums.reshape(self.count, -1)

    @property
    def _places(self) -> Array:
        return np.asarray(self.line * self.line.shape[1] + np.arange(self.line.shape[1]))

    def matching(self, beams: Array, wired: Array) -> tuple[RealArray, ComplexArray]:
        """The delays and the phases that best follow (subcarrier, tx, tx_rf) beams across the band.

        A chain's common gain on each subcarrier is left to the digital precoder.
        """
        offsets = self.frequencies - self.frequencies.mean()
        points = min(int(_OVERSAMPLING * np.ptp(offsets) * self.longest) + 1, _MOST_TRIALS)
        trials = np.linspace(-self.longest, self.longest, 2 * points + 1)
        probes = np.exp(2j * np.pi * np.outer(trials, offsets))
        # Evenly spaced subcarriers cannot tell some delays apart, and the shortest is the true one.
        preference = 1 - 1e-2 * abs(trials[:, None]) / self.longest
        seconds = np.empty((self.count, wired.shape[1]))
        for chain, rows in enumerate(wired.T):
            runs = beams[:, rows, chain].reshape(len(offsets), self.count, -1).swapaxes(0, 1)
            responses = np.linalg.svd(runs, full_matrices=False)[0][..., 0]  # (line, subcarrier)
            relative = responses * responses[self.count // 2].conj()
            wanted = trials[(abs(probes @ relative.T) * preference).argmax(0)]
            seconds[:, chain] = wanted - (wanted.min() + wanted.max() - self.longest) / 2
        seconds = seconds.clip(0, self.longest)
        aligned = (beams * wired * self.phase_factors(seconds).conj()).transpose(2, 1, 0)
        phases = aligned[..., len(offsets) // 2, None]
        for _ in range(3):
            phases = aligned @ (aligned.conj().mT @ np.sign(phases))
        return seconds, phases[..., 0].T
