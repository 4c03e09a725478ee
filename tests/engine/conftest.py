import numpy as np
import pytest
from attrs import frozen

import pdd

A = np.array([3.0 + 1j, -1.0, 2j])


@frozen
class Copies:
    x: np.ndarray
    y: np.ndarray
    t: np.ndarray


def update_x(state, penalty):
    rho = penalty.rho
    return (2 * rho * A + state.y - rho * penalty.duals["copy"]) / (2 * rho + 1)


def update_y(state, penalty):
    z = state.x + penalty.rho * penalty.duals["copy"]
    return z / np.linalg.norm(z)


def update_t(state, penalty):
    return (2 - penalty.rho * penalty.duals["level"]) / (2 * penalty.rho + 1)


@pytest.fixture
def problem():
    """The unit vector nearest to A, through a complex coupling; and t^2 at t = 2, a real one."""
    return pdd.Problem(
        name="nearest",
        start=lambda rng: Copies(rng.normal(size=3) + 0j, np.eye(3)[0] + 0j, np.zeros(1)),
        objective=lambda state: float(np.linalg.norm(state.x - A) ** 2 + state.t[0] ** 2),
        couplings={"copy": lambda state: state.x - state.y, "level": lambda state: state.t - 2},
        blocks={"x": update_x, "y": update_y, "t": update_t},
        rho=0.1,
        data=A,
    )
