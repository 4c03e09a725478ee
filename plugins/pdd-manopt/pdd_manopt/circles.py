"""A quadratic on a product of unit circles."""

import numpy as np
import pymanopt

from pdd import Array, NotApplicable, Set
from pdd_blocks import Continuous, Masked, Quadratic


def require_continuous(user: str, name: str, handler: Set) -> None:
    """Refuse a set on which there is no gradient to follow."""
    while isinstance(handler, Masked):
        handler = handler.phases
    if not isinstance(handler, Continuous):
        raise NotApplicable(
            f"{user} needs continuous phases, and {name} has {handler!r}: "
            "discrete phases are not a manifold"
        )


def conjugate_gradients(start: Array, quadratic: Quadratic, steps: int) -> Array:
    """Lower the quadratic in up to `steps` steps. Entries that are zero in `start` stay zero."""
    wired = slice(None) if start.all() else np.flatnonzero(start)
    first = start.astype(complex).ravel()[wired]
    # pymanopt's tolerances are absolute.
    scale = float(np.linalg.norm(quadratic.slope(start)) + np.linalg.norm(quadratic.b)) or 1.0
    b = quadratic.b.ravel()[wired] / scale
    last: tuple[Array | None, Array] = None, b

    def matrix(point: Array) -> Array:
        x = np.zeros(start.size, complex)
        x[wired] = point
        return x.reshape(start.shape)

    def slope(point: Array) -> Array:
        """Remembered, because pymanopt asks three times about each point that it accepts."""
        nonlocal last
        if last[0] is not point:
            last = point, quadratic.slope(matrix(point)).ravel()[wired] / scale
        return last[1]

    circles = pymanopt.manifolds.ComplexCircle(len(first))
    on_circles = pymanopt.function.numpy(circles)
    problem = pymanopt.Problem(
        circles,
        on_circles(lambda point: np.vdot(point, slope(point) - b).real),
        euclidean_gradient=on_circles(lambda point: 2 * slope(point)),
    )
    # The start counts as an iteration. Polak-Ribiere's rule survives a rejected step.
    optimizer = pymanopt.optimizers.ConjugateGradient(
        "PolakRibiere", max_iterations=steps + 1, min_gradient_norm=1e-9, verbosity=0
    )
    with np.errstate(invalid="ignore"):  # 0 / 0 in its restart test, at an exact minimum
        return matrix(optimizer.run(problem, initial_point=first).point)
