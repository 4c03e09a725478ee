"""The checked samples, in whitened coordinates of the flat that they lie near."""

import math
from typing import Any

import numpy as np
from attrs import frozen

from pdd import Array, InputError, RealArray
from pdd.inputs import positive_number, whole_number
from pdd_blocks import inputs

_ROUNDING = 1e-13
_NEGLIGIBLE_BLUR = 1e-7


@frozen(eq=False)
class Cloud:
    """data is close to frame @ points, and points @ points.T = samples * I.

    The last row of `points` is all ones, and the last column of `frame` is the mean sample.
    """

    data: RealArray  # (feature, sample)
    frame: RealArray  # (feature, rank)
    points: RealArray  # (rank, sample)
    noise: float  # in an entry of the data
    blur: RealArray  # (rank,): the noise in each row of `points`

    def vertices(self, unmixing: Array) -> RealArray:
        """(feature, rank): the simplex in which the samples' weights are unmixing @ points."""
        return np.asarray(np.linalg.solve(unmixing.T, self.frame.T).T)

    def facet_noise(self, unmixing: Array) -> RealArray:
        """(rank, 1): the noise in each row of the weights."""
        return np.asarray(np.linalg.norm(unmixing * self.blur, axis=1, keepdims=True))


def checked_cloud(data: Any, rank: Any, noise: Any) -> Cloud:
    """The cloud of the caller's arguments."""
    values = inputs.matrix("data", data, "(feature, sample)", real=True)
    rank = whole_number("rank", rank, 2)
    (features, samples), size = values.shape, float(abs(values).max()) or 1.0
    mean = (values / size).mean(1, keepdims=True)
    left, singular, right = np.linalg.svd(values / size - mean, full_matrices=False)
    # Single precision rounds off more, and that must not pass for another dimension.
    stored = np.asarray(data).dtype
    rounding = max(float(np.finfo(stored).eps) if stored.kind == "f" else 0.0, _ROUNDING)
    spanned = np.count_nonzero(singular > rounding * math.sqrt(values.size))
    if rank > spanned + 1:
        raise InputError(
            f"rank={rank}: must be at most {spanned + 1}, because the {samples} samples "
            f"(the columns of data) vary in only {spanned} directions"
        )
    if noise is None:
        spare = max((features - rank + 1) * (samples - rank), 1)
        noise = size * float(np.linalg.norm(singular[rank - 1 : spanned])) / math.sqrt(spare)
    elif not (isinstance(noise, int | float | np.number) and noise == 0):
        noise = positive_number("noise", noise)
    spread = singular[: rank - 1] / math.sqrt(samples)
    # The samples' spread includes their noise, so the noise is no larger.
    blur = np.append(np.minimum(noise / size, spread) / spread, 0.0)
    return Cloud(
        data=values,
        frame=size * np.hstack([left[:, : rank - 1] * spread, mean]),
        points=np.vstack([right[: rank - 1] * math.sqrt(samples), np.ones(samples)]),
        noise=float(noise),
        blur=blur * (blur.max() > _NEGLIGIBLE_BLUR),
    )
