"""Convex blocks with semidefinite matrices and sparse maps, against closed forms."""

import attrs
import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import pdd
from draws import gaussian
from pdd_blocks import Convex
from pdd_blocks.convex.affine import affine_map

RNG = np.random.default_rng(0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@attrs.frozen
class State:
    x: np.ndarray
    y: np.ndarray = 0.0


def step(block, objective, state, **parts):
    problem = pdd.Problem(start=lambda _: state, objective=objective, blocks={"x": block}, **parts)
    return problem.blocks["x"](state, problem.first_penalty(state))


@pytest.mark.parametrize("real_x", [False, True])
@pytest.mark.parametrize("rank", [1, 4])
@pytest.mark.parametrize("stacked", [False, True])
def test_a_quadratic_form_of_complex_data(stacked, rank, real_x):
    roots = (1 if real_x else 30) * gaussian(RNG, 2, 4, rank)
    grams = roots @ roots.conj().mT
    total = grams.sum(0)

    def model(x, q):
        forms = sum(cp.quad_form(x, one) for one in (q if stacked else [q]))
        return cp.Problem(cp.Minimize(forms + cp.sum_squares(x - 1)))

    data = {"q": lambda _: grams if stacked else total}
    x = step(
        Convex(model, data=data, attributes={"q": {"PSD": True}}),
        lambda s: (s.x.conj() @ total @ s.x).real + np.sum(abs(s.x - 1) ** 2),
        State(np.zeros(4, float if real_x else complex)),
    )
    best = np.linalg.solve((total.real if real_x else total) + np.eye(4), np.ones(4))
    assert x == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("structure", ["PSD", "NSD", "hermitian"])
@pytest.mark.parametrize("part", [np.real, np.asarray], ids=["real", "complex"])
def test_a_stack_of_structured_variables_is_projected(part, structure):
    target = part(gaussian(RNG, 2, 3, 3))

    def model(x):
        return cp.Problem(cp.Minimize(sum(cp.sum_squares(x[k] - target[k]) for k in (0, 1))))

    x = step(
        Convex(model, attributes={"x": {structure: True}}),
        lambda s: np.sum(abs(s.x - target) ** 2),
        State(0 * target),
    )
    levels, vectors = np.linalg.eigh((target + target.conj().mT) / 2)
    levels = {"PSD": levels.clip(min=0), "NSD": levels.clip(max=0)}.get(structure, levels)
    assert x == pytest.approx((vectors * levels[:, None]) @ vectors.conj().mT, abs=1e-4)


@pytest.mark.parametrize(
    ("q", "words"),
    [(np.diag([1, -1 + 0j]), "must keep its shape, type and attr"), (np.ones(2), "square matrix")],
)
def test_data_that_is_not_semidefinite_is_refused(q, words):
    block = Convex(
        lambda x, q: cp.Problem(cp.Minimize(cp.quad_form(x, q))),
        data={"q": lambda _: q},
        attributes={"q": {"PSD": True}},
    )
    with pytest.raises(pdd.InputError, match=words):
        step(block, lambda s: 0.0, State(np.ones(2, complex)))


@pytest.mark.parametrize(
    ("matrix", "most_calls"),
    [
        (sparse.eye_array(4000), 60),
        (sparse.eye_array(3999, 4000) - sparse.eye_array(3999, 4000, k=1), 100),
        (sparse.coo_array((RNG.normal(size=4000), RNG.integers(4000, size=(2, 4000)))), 600),
        (sparse.csr_array(RNG.normal(size=(5, 300))), 330),
        (sparse.csr_array([[2.0]]), 5),
    ],
    ids=["identity", "differences", "scattered", "dense", "scalar"],
)
def test_a_map_is_found_with_few_calls_and_then_kept(matrix, most_calls):
    calls = []

    def function(z):
        calls.append(1)
        return matrix @ z + 3

    point = RNG.normal(size=matrix.shape[1])
    found = affine_map(function, point)
    assert abs(found.matrix - matrix).max() < 1e-13
    assert found.offset == pytest.approx(3)
    assert found.matrix.nnz == matrix.tocsr().nnz
    assert len(calls) <= most_calls
    assert affine_map(function, point + 1, found).matrix is found.matrix
    assert affine_map(lambda z: 1.000001 * function(z), point, found).matrix is not found.matrix


def test_a_large_sparse_coupling_whose_pattern_changes():
    block = Convex(lambda x: cp.Problem(cp.Minimize(cp.sum_squares(x - 1))))
    problem = pdd.Problem(
        start=lambda _: None,
        objective=lambda s: np.sum((s.x - 1) ** 2),
        blocks={"x": block},
        couplings={"scaled": lambda s: s.y * s.x},
    )
    for y in (np.arange(4000) % 2 * 1.0, RNG.normal(size=4000)):
        penalty = pdd.Penalty(0.5, {"scaled": np.zeros(4000)})
        x = problem.blocks["x"](State(np.zeros(4000), y), penalty)
        assert x == pytest.approx(1 / (1 + y**2), abs=1e-7)
