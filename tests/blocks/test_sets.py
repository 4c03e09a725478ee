import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import pdd
from draws import gaussian
from pdd_blocks import L1, Ball, Binary, Box, Projection, Simplex, Sphere

CENTER = np.array([1.0, -2.0, 0.5, 0.0])
DESCRIBED = {
    "box": (Box([-1, 0, 0, -np.inf], 0.5), "ineq", lambda x: np.r_[x[:3] - [-1, 0, 0], 0.5 - x]),
    "ball": (Ball(1.5, center=CENTER), "ineq", lambda x: 2.25 - (x - CENTER) @ (x - CENTER)),
    "sphere": (Sphere(3, center=CENTER), "eq", lambda x: 9 - (x - CENTER) @ (x - CENTER)),
    "simplex": (Simplex(2), "ineq", lambda x: np.r_[x, x.sum() - 2, 2 - x.sum()]),
}


@pytest.mark.parametrize("name", DESCRIBED)
@pytest.mark.parametrize("seed", range(4))
def test_projection_agrees_with_a_generic_solver(name, seed):
    where, kind, function = DESCRIBED[name]
    point = CENTER + np.random.default_rng(seed).normal(size=4)
    constraint = {"type": kind, "fun": function}
    oracle = minimize(lambda x: (x - point) @ (x - point), point, constraints=constraint, tol=1e-12)
    assert where.project(point) == pytest.approx(oracle.x, abs=1e-5)


@pytest.mark.parametrize("kind", [Ball, Sphere, Simplex])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_an_axis_projects_each_vector_by_itself(kind, axis):
    values = np.random.default_rng(0).normal(size=(3, 4, 5))
    expected = np.apply_along_axis(kind(2).project, axis, values)
    assert kind(2, axis=axis).project(values) == pytest.approx(expected)


@pytest.mark.parametrize("where", [Box(0, 1), Ball(), Sphere(), Simplex(), Binary(), L1()])
@pytest.mark.parametrize("values", [3, [0, 0], [[4, -1], [2, 0]], [1e18, -1e18, 3.0]])
def test_projecting_keeps_the_shape_and_twice_is_once(where, values):
    once = where.project(np.array(values))
    assert (once.shape, once.dtype) == (np.shape(values), float)
    assert where.project(once) == pytest.approx(once)


@pytest.mark.parametrize("where", [Ball(2), Sphere(2)])
def test_complex_values_are_pairs_of_real_ones(where):
    values = gaussian(np.random.default_rng(0), 6)
    assert where.project(values).view(float) == pytest.approx(where.project(values.view(float)))


def test_binary_agrees_with_brute_force():
    point = np.random.default_rng(0).normal(1, 2, size=8)
    best = min(itertools.product([-1, 3], repeat=8), key=lambda x: np.linalg.norm(x - point))
    assert tuple(Binary(-1, 3).project(point)) == best


@pytest.mark.parametrize("view", [float, complex])
def test_no_nearby_point_beats_the_l1_prox(view):
    rng = np.random.default_rng(0)
    point = rng.normal(size=12).view(view)
    term = L1(rng.random(len(point)) * 3)
    best = term.prox(point, 0.7)

    def cost(x):
        return (term.weight * abs(x)).sum() + np.linalg.norm(x - point) ** 2 / 1.4

    assert term.value(point) == pytest.approx(cost(point))
    assert 0 < np.count_nonzero(best) < len(best)
    assert all(
        cost(best + 1e-3 * step.view(view)) > cost(best) for step in rng.normal(size=(99, 12))
    )


def test_a_projection_may_work_in_place():
    values = np.array([-1.0, 2.0])
    assert list(Projection(lambda x: np.maximum(x, 0, out=x)).project(values)) == [0, 2]
    assert list(values) == [-1, 2]


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: Box(1, 0), "empty"),
        (lambda: Box(np.inf), "empty"),
        (lambda: Box(np.nan), "lower"),
        (lambda: Box([0, 0], [1, 1, 1]), "must match"),
        (lambda: Box([0, 0]).project(np.ones(3)), r"shape \(2,\)"),
        (lambda: Box([[0], [0]]).project(np.ones(2)), r"shape \(2, 1\)"),
        (lambda: Box(0).project(np.ones(2, complex)), "complex"),
        (lambda: Ball(0), "radius"),
        (lambda: Sphere(center=np.inf), "center"),
        (lambda: Sphere(axis=1).project(np.ones(2)), "axis"),
        (lambda: Simplex(-1), "total"),
        (lambda: Binary(1, 1), "low < high"),
        (lambda: L1(-1), "weight"),
        (lambda: Projection(3), "function"),
        (lambda: Projection(np.sum).project(np.ones(2)), "shape"),
        (lambda: Projection(lambda x: None).project(np.ones(2)), "None"),
    ],
)
def test_mistakes_are_refused_by_name(mistake, words):
    with pytest.raises(pdd.InputError, match=words):
        mistake()
