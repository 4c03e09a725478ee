import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import pdd
from draws import gaussian
from pdd_blocks import Continuous, Discrete, Masked, quasi_newton
from pdd_blocks.kernels import quasi_newton as kernels
from pdd_blocks.phases.smooth import Landscape, Layout, hardening, refinement


def misfit(seed, size):
    """|A x - b|^2 and its gradient."""
    rng = np.random.default_rng(seed)
    a = gaussian(rng, 3 * size, size) / np.sqrt(6 * size)
    b = a @ Continuous().project(gaussian(rng, size)) + 0.05 * gaussian(rng, 3 * size)
    return lambda x: (np.linalg.norm(a @ x - b) ** 2, 2 * a.conj().T @ (a @ x - b))


@pytest.mark.parametrize("seed", range(4))
def test_quasi_newton_agrees_with_scipy(seed):
    function = misfit(seed, 6)

    def point(reals):
        return np.append(np.exp(1j * reals[:4]), reals[4:].view(complex))

    generic = minimize(lambda reals: function(point(reals))[0], np.zeros(8), tol=1e-10)
    x = quasi_newton(function, point(np.zeros(8)), circles=4)
    assert function(x)[0] == pytest.approx(generic.fun, rel=1e-8)
    assert abs(x[:4]) == pytest.approx(1, abs=1e-13)


def test_the_two_loop_kernel_equals_dense_bfgs():
    rng, size = np.random.default_rng(0), 5
    root = rng.normal(size=(size, size))
    hessian, x = root @ root.T + np.eye(size), rng.normal(size=size)
    memory, numbers, step = np.empty((2, 3, size)), np.empty((2, 3)), np.zeros(size)
    previous, count, pairs = np.zeros(size), 0, []
    for _ in range(6):
        gradient = hessian @ x
        count, _ = kernels.next_step(memory, numbers, count, step, gradient, previous)
        inverse = np.eye(size)
        if pairs:
            inverse *= pairs[-1][0] @ pairs[-1][1] / (pairs[-1][1] @ pairs[-1][1])
        for s, y in pairs[-3:]:
            away = np.eye(size) - np.outer(s, y) / (s @ y)
            inverse = away @ inverse @ away.T + np.outer(s, s) / (s @ y)
        assert step == pytest.approx(-inverse @ gradient)
        pairs.append((step.copy(), hessian @ step))
        x, previous = x + step, gradient


def test_quasi_newton_steps_back_from_nan_and_keeps_unscaled_entries():
    def barrier(x):
        inside = x[0].real > 0
        value = 9 * x[0].real - np.log(x[0].real) if inside else np.nan
        return value + abs(x[1]) ** 2, np.array([9 - 1 / x[0].real, 2 * x[1]])

    x = quasi_newton(barrier, np.array([1, 5j]), scale=np.array([1.0, 0.0]))
    assert x == pytest.approx([1 / 9, 5j], abs=1e-6)


def test_refinement_turns_only_wired_continuous_phases():
    layout = Layout([(2, 2), (2, 1), (1,)], [Masked([[1, 0], [1, 1]]), Discrete(2)])
    function, start = misfit(1, 7), np.array([1, 0, 1, 1, 1j, -1, 1], complex)
    result = pdd.solve(refinement(Landscape(function, layout, 4.0), start, 500, 1e-12))
    assert result.status == "converged"
    assert result.objective < function(start)[0]
    assert list(result.state.x[[1, 4, 5]]) == [0, 1j, -1]


@pytest.mark.parametrize("bits", [1, 2])
def test_hardening_beats_rounding_and_nears_brute_force(bits):
    size, grid, totals = 12 // bits, Discrete(bits), np.zeros(3)
    layout = Layout([(size, 1)], [grid])
    points = np.array(list(itertools.product(grid.roots, repeat=size)))
    for seed in range(8):
        function = misfit(seed, size)
        free = quasi_newton(function, np.ones(size), circles=size)
        result = pdd.solve(hardening(Landscape(function, layout, size), free, 60))
        assert np.array_equal(result.state.x, grid.project(result.state.x))
        best = min(function(point)[0] for point in points)
        totals += best, result.objective, function(grid.project(free))[0]
    assert totals[0] <= totals[1] <= min(totals[2], 1.05 * totals[0])
