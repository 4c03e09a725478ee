import itertools

import autograd.numpy as anp
import numpy as np
import pytest
from numpy.random import default_rng
from scipy import linalg

import pdd
from draws import gaussian
from pdd_blocks import LowRank, OneOf, Orthonormal, PositiveSemidefinite, Sparse

pytestmark = pytest.mark.filterwarnings("error")

A = gaussian(default_rng(0), 4, 4)
BOOK = gaussian(default_rng(1), 4, 5)
LEVELS = np.array([-2.0, 0.1, 0.5])


def closest(candidates, target):
    return min(candidates, key=lambda one: np.linalg.norm(one - target))


def sparse(a, shape, count):
    size = np.prod(shape)
    masks = (np.isin(range(size), kept) for kept in itertools.combinations(range(size), count))
    return closest((a * mask.reshape(shape) for mask in masks), a)


def entrywise(a, values):
    return np.reshape([closest(values, entry) for entry in a.flat], a.shape)


def columns(a, book):
    return np.transpose([closest(book.T, column) for column in a.T])


def semidefinite(a):
    hermitian = (a + a.conj().T) / 2
    return (hermitian + linalg.polar(hermitian)[1]) / 2


def of_rank_two(a):
    strongest = linalg.eigh(a @ a.conj().T)[1][:, -2:]
    return strongest @ strongest.conj().T @ a


# The set in some unit, a point, and its nearest point in the set.
CASES = {
    "sparse entries": (lambda unit: Sparse(3), A, sparse(A, (4, 4), 3)),
    "sparse rows": (lambda unit: Sparse(2, axis=1), A, sparse(A, (4, 1), 2)),
    "sparse columns": (lambda unit: Sparse(1, axis=0), A.real, sparse(A.real, (1, 4), 1)),
    "real values": (lambda unit: OneOf(unit * LEVELS), A.real, entrywise(A.real, LEVELS)),
    "complex values": (lambda unit: OneOf(unit * BOOK[0]), A, entrywise(A, BOOK[0])),
    "real values, complex variable": (lambda unit: OneOf(unit * LEVELS), A, entrywise(A, LEVELS)),
    "real columns, complex variable": (
        lambda unit: OneOf(unit * BOOK.real, axis=0),
        A,
        columns(A, BOOK.real),
    ),
    "one in each complex row": (
        lambda unit: OneOf(unit * np.eye(4), axis=1),
        A,
        np.eye(4)[A.real.argmax(1)],
    ),
    "columns": (lambda unit: OneOf(unit * BOOK, axis=0), A, columns(A, BOOK)),
    "one in each row": (
        lambda unit: OneOf(unit * np.eye(4), axis=1),
        A.real,
        np.eye(4)[A.real.argmax(1)],
    ),
    "semidefinite": (lambda unit: PositiveSemidefinite(), A, semidefinite(A)),
    "real semidefinite": (lambda unit: PositiveSemidefinite(), A.real, semidefinite(A.real)),
    "low rank": (lambda unit: LowRank(2), A, of_rank_two(A)),
    "real low rank": (lambda unit: LowRank(2), A.real[:3], of_rank_two(A.real[:3])),
}
MATRICES = [Orthonormal(), PositiveSemidefinite(), LowRank(1)]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("name", CASES)
def test_the_projection_is_the_nearest_point(name, unit):
    where, point, nearest = CASES[name]
    projected = where(unit).project(unit * point)
    assert projected / unit == pytest.approx(nearest, abs=1e-12)
    assert projected.dtype == point.dtype


@pytest.mark.parametrize("unit", [1e-5])
@pytest.mark.parametrize("name", CASES)
def test_minimize_finds_the_nearest_point(name, unit):
    where, point, nearest = CASES[name]
    result = pdd.minimize(
        lambda x: anp.sum(abs(x - unit * point) ** 2),
        {"x": unit * np.ones_like(point)},
        sets={"x": where(unit)},
    )
    assert result.status == "converged"
    assert result.x["x"] / unit == pytest.approx(nearest, abs=1e-4)


@pytest.mark.parametrize("a", [A, A.real], ids=["complex", "real"])
def test_orthonormal_columns_are_the_polar_factor_and_find_a_subspace(a):
    assert Orthonormal().project(1e-9 * a[:, :2]) == pytest.approx(linalg.polar(a[:, :2])[0])
    result = pdd.minimize(
        lambda x: -anp.sum(abs(a @ x) ** 2), {"x": 0 * a[:, :2]}, sets={"x": Orthonormal()}
    )
    assert result.status == "converged"
    assert -result.objective == pytest.approx((linalg.svdvals(a)[:2] ** 2).sum())
    assert result.x["x"].conj().T @ result.x["x"] == pytest.approx(np.eye(2))


def test_a_covariance_under_a_power_limit_is_water_filling():
    gains = linalg.svdvals(A) ** 2
    level = min((1 + (1 / gains[:n]).sum()) / n for n in range(1, 5))
    result = pdd.minimize(
        lambda q: -anp.linalg.slogdet(np.eye(4) + A @ q @ A.conj().T)[1],
        {"q": np.eye(4) / 4 + 0j},
        below_zero=lambda q: anp.real(anp.trace(q)) - 1,
        sets={"q": PositiveSemidefinite()},
    )
    assert result.status == "converged"
    assert -result.objective == pytest.approx(np.log(np.maximum(level * gains, 1)).sum(), 1e-5)


@pytest.mark.parametrize("where", MATRICES, ids=repr)
def test_a_stack_is_projected_matrix_by_matrix(where):
    assert where.project(np.array([A, A.T]))[1] == pytest.approx(where.project(A.T))


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: Sparse(-1), "count"),
        (lambda: Sparse(1.5), "count"),
        (lambda: Sparse(1, axis=2).project(A), "axis"),
        (lambda: OneOf([]), "one or more"),
        (lambda: OneOf([1, np.inf]), "finite"),
        (lambda: OneOf(["a"]), "numbers"),
        (lambda: OneOf(BOOK), "a matrix and axis"),
        (lambda: OneOf([1, 2], axis=0), "a matrix and axis"),
        (lambda: OneOf(BOOK, axis=1).project(A), r"\(4, 5\) but its variable \(4, 4\)"),
        (lambda: LowRank(0), "rank"),
        (lambda: LowRank(1).project(A[0]), "matrices"),
        (lambda: Orthonormal().project(A[:2]), "no wider than tall"),
        (lambda: PositiveSemidefinite().project(A[:, :2]), "square"),
    ],
)
def test_bad_input_is_named(attempt, words):
    with pytest.raises(pdd.InputError, match=words):
        attempt()


@pytest.mark.parametrize("where", [*MATRICES, Sparse(1), OneOf([0, 1])], ids=repr)
def test_nan_passes_through_so_that_the_engine_can_name_its_block(where):
    assert np.isnan(where.project(np.where(np.eye(4), np.nan, A))).any()
