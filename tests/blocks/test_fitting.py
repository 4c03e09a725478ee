import numpy as np
import pytest
from scipy.optimize import minimize

from draws import gaussian
from pdd import InputError
from pdd_blocks import least_squares, power_limited
from pdd_blocks.compiled import fitting

both = pytest.mark.parametrize("compiled", [True, False])


@both
@pytest.mark.parametrize("fault", ["none", "equal", "zero", "wide"])
def test_least_squares_fits_as_well_as_lapack(compiled, fault):
    rng = np.random.default_rng(0)
    a, b = gaussian(rng, 9, 12 if fault == "wide" else 4), gaussian(rng, 9, 3)
    if fault in ("equal", "zero"):
        a[:, 2] = 1j * a[:, 0] if fault == "equal" else 0
    best = a @ np.linalg.lstsq(a, b)[0]
    assert a @ least_squares(a, b, compiled=compiled) == pytest.approx(best, abs=1e-8)


@both
def test_least_squares_keeps_vectors_and_reals(compiled):
    a, x = np.random.default_rng(1).normal(size=(6, 3)), np.arange(3.0)
    found = least_squares(a, a @ x, compiled=compiled)
    assert found.dtype == float
    assert found == pytest.approx(x)


@both
@pytest.mark.parametrize("budget", [1e-2, 1.0, 1e4])
def test_power_limited_matches_a_generic_solver(compiled, budget):
    rng = np.random.default_rng(2)
    factor, b = gaussian(rng, 2, 4, 2), gaussian(rng, 2, 4, 1)
    a = 0.3 * np.eye(4) + factor @ factor.conj().swapaxes(1, 2)

    def value(reals):
        x = reals.view(complex).reshape(b.shape)
        return np.vdot(x, a @ x - 2 * b).real

    limit = {"type": "ineq", "fun": lambda reals: budget - reals @ reals}
    generic = minimize(value, np.zeros(16), constraints=limit, method="SLSQP", tol=1e-12)
    x = power_limited(factor, 0.3, b, budget, compiled=compiled)
    assert np.linalg.norm(x) ** 2 <= budget * (1 + 1e-12)
    assert value(x.ravel().view(float)) == pytest.approx(generic.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_power_limited_kernel_equals_its_twin_at_any_scale_and_rank(seed):
    rng = np.random.default_rng(seed)
    rows, rank = rng.integers(1, 9, 2)
    factor = gaussian(rng, rows, rank) * 10 ** rng.uniform(-3, 3) * (rng.random(rank) < 0.8)
    b = factor @ gaussian(rng, rank, 2) + gaussian(rng, rows, 2) * 10 ** rng.uniform(-3, 1)
    shift = 10 ** rng.uniform(-1, 2)
    twin = power_limited(factor, shift, b, 1.0, compiled=False)
    assert power_limited(factor, shift, b, 1.0) == pytest.approx(twin, abs=1e-7)


@pytest.mark.parametrize("budget", [1e-30, 1e-18])
def test_an_antenna_without_a_channel_stays_silent_under_a_vanishing_budget(budget):
    for seed in range(50):
        factor, x = np.zeros((2, 1, 1, 4), complex)
        fitting.power_limited(
            factor, 0.7, gaussian(np.random.default_rng(seed), 1, 4, 4), x, budget, 0.1
        )
        assert not x.any()


def test_mismatched_shapes_are_refused():
    with pytest.raises(InputError, match="rows"):
        least_squares(np.ones((3, 2)), np.ones((4, 1)))
    with pytest.raises(InputError, match="last axes"):
        power_limited(np.ones((3, 2)), 1.0, np.ones((4, 1)), 1.0)
