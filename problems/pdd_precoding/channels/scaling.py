"""Removing path loss from channels."""

import numpy as np

from pdd import ComplexArray

NORMALIZATIONS = ("drop", "user")
_STEP_ENTRIES = 2**16


def normalize_in_place(h: ComplexArray, each: str) -> None:
    """Scale each drop or user to a mean squared entry of 1.

    `h` is contiguous, (drop, subcarrier, user, rx, tx). Users with no channel stay zero, and do
    not count towards a drop's mean.
    """
    if h.shape[2] == 1:  # Keeps the order of the sums, on which a study's digest depends.
        h = h.reshape(len(h), 1, 1, -1, h.shape[4])
    # A few matrices at a time, since the channels may fill most of the memory.
    matrices = h.reshape(-1, h.shape[3] * h.shape[4])
    step = max(_STEP_ENTRIES // matrices.shape[1], 1)
    parts = [matrices[n : n + step] for n in range(0, len(matrices), step)]
    shape = (*h.shape[:3], 1, 1)
    peak = np.concatenate([abs(part).max(1) for part in parts]).reshape(shape)
    peak = peak.max(1 if each == "user" else (1, 2), keepdims=True)
    h /= np.where(peak > 0, peak, 1)  # So that squares neither overflow nor vanish.
    energy = np.concatenate([(abs(part) ** 2).sum(1) for part in parts]).reshape(shape)
    gain = energy.sum(1, keepdims=True) / (h.shape[1] * matrices.shape[1])
    if each == "drop":
        gain = gain.sum(2, keepdims=True) / np.maximum((gain > 0).sum(2, keepdims=True), 1)
    h /= np.sqrt(np.where(gain > 0, gain, 1))
