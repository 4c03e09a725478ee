"""The best split of power over channels that do not interfere."""

import numpy as np

from pdd import Array

SILENT = 1e-100
"""A channel this far below the noise counts as zero, before its products underflow."""


def water_fill(gains: Array, weights: Array | float = 1.0) -> Array:
    """The shares of unit power that maximise the sum of weight * log(1 + gain * share)."""
    widths = np.broadcast_to(weights, gains.shape)
    floors = np.where(widths > 0, 1 / np.maximum(gains * widths, SILENT**2), np.inf)
    order = np.argsort(floors, axis=None)
    ordered_widths = widths.ravel()[order]
    # Measured from the lowest, so that a huge floor does not swallow the water above it.
    floors = np.minimum(floors - floors.min(), 1 / ordered_widths[0])
    filled = 1 + (ordered_widths * floors.ravel()[order]).cumsum()
    return np.asarray(widths * np.maximum((filled / ordered_widths.cumsum()).min() - floors, 0))
