import itertools

import numpy as np
import pytest

from draws import gaussian
from pdd import InputError
from pdd_blocks import Continuous, Discrete, Masked, Quadratic, coordinate_descent, majorize

MASK = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 0], [1, 0, 0], [0, 1, 1]])
HANDLERS = [Continuous(), *map(Discrete, (1, 2, 3, 6, 16)), Masked(MASK), Masked(MASK, Discrete(2))]


def random_quadratic(rng, rank, rows=5, columns=3):
    root = gaussian(rng, 2, 3, columns, columns)
    c = root @ root.conj().swapaxes(-1, -2)
    return Quadratic(5 * gaussian(rng, 2, rows, columns), c, gaussian(rng, 2, 3, rows, rank), 0.7)


@pytest.mark.parametrize("bits", range(1, 17))
def test_discrete_projection_is_the_nearest_root(bits):
    values = gaussian(np.random.default_rng(bits), 20)
    roots = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    nearest = roots[abs(values[:, None] - roots).argmin(1)]
    assert Discrete(bits).project(values) == pytest.approx(nearest, abs=1e-12)


@pytest.mark.parametrize("bits", [0, 17, 1.5, True, "2"])
def test_impossible_bit_counts_are_refused(bits):
    with pytest.raises(InputError, match="bits"):
        Discrete(bits)


@pytest.mark.parametrize("mask", [[1, 0], [[2, 0]], [[1, 0], [1]], [["1"]]])
def test_bad_masks_are_refused(mask):
    with pytest.raises(InputError, match="mask"):
        Masked(mask)


@pytest.mark.parametrize("handler", HANDLERS)
@pytest.mark.parametrize("rank", [0, 2])
def test_the_kernel_equals_its_twin(handler, rank):
    rng = np.random.default_rng(rank)
    quadratic, x = random_quadratic(rng, rank), handler.project(gaussian(rng, 2, 5, 3))
    twin = coordinate_descent(x, quadratic, handler, sweeps=2, compiled=False)
    assert coordinate_descent(x, quadratic, handler, sweeps=2) == pytest.approx(twin, abs=1e-9)


@pytest.mark.parametrize("handler", HANDLERS)
@pytest.mark.parametrize("solver", [coordinate_descent, majorize])
def test_solvers_descend_and_stay_in_the_set(handler, solver):
    rng = np.random.default_rng(3)
    quadratic, x = random_quadratic(rng, 2), handler.project(gaussian(rng, 2, 5, 3))
    for _ in range(10):
        x, before = solver(x, quadratic, handler), quadratic.value(x)
        assert quadratic.value(x) <= before + 1e-9
        assert x == pytest.approx(handler.project(x), abs=1e-12)


def test_the_value_is_that_of_the_dense_formula_even_for_indefinite_a():
    rng = np.random.default_rng(4)
    a, root, b, x = gaussian(rng, 4, 4), gaussian(rng, 2, 2), *gaussian(rng, 2, 4, 2)
    a, c = a + a.conj().T, root @ root.conj().T
    expected = np.trace(x.conj().T @ a @ x @ c - 2 * x.conj().T @ b).real
    assert Quadratic.of(a, b, c).value(x) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_small_discrete_cases_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    root, handler = gaussian(rng, 2, 2), Discrete(2)
    quadratic = Quadratic.of(root @ root.conj().T, gaussian(rng, 2, 2), root.conj().T @ root)
    points = np.array(list(itertools.product(handler.roots, repeat=4))).reshape(-1, 2, 2)
    values = np.array([quadratic.value(x) for x in points])
    ends = [coordinate_descent(x, quadratic, handler, sweeps=20) for x in points[::3]]
    assert min(map(quadratic.value, ends)) == pytest.approx(values.min())
    for end in ends:
        neighbours = (points != end).sum((1, 2)) <= 1
        assert quadratic.value(end) <= values[neighbours].min() + 1e-12


@pytest.mark.parametrize("solver", [coordinate_descent, majorize])
def test_an_entry_with_no_pull_is_kept(solver):
    x = Continuous().project(gaussian(np.random.default_rng(5), 3, 2))
    flat = Quadratic.of(None, np.zeros((3, 2)), np.zeros((2, 2)))
    assert np.array_equal(solver(x, flat, Continuous()), x)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_grid_does_not_hide_nan(compiled):
    broken = Quadratic.of(None, np.full((2, 1), np.nan))
    assert np.isnan(
        coordinate_descent(np.ones((2, 1)), broken, Discrete(2), compiled=compiled)
    ).all()


@pytest.mark.parametrize("size", [1e-320, 1e-160, 1e200])
def test_extreme_pulls_still_give_modulus_one(size):
    pull = Quadratic.of(None, np.full((1, 1), size + size * 1j))
    x = coordinate_descent(np.ones((1, 1)), pull, Continuous())
    assert x == pytest.approx(np.sqrt(1j), abs=1e-15)
