"""What `minimize` accepts as a formula, and what it says about the rest."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import pdd
from draws import gaussian
from pdd_blocks import Box


def square(x):
    return np.sum(x**2)


def assigning(x):
    out = np.zeros(2)
    out[0] = x[0]
    return out


@pytest.mark.parametrize("gradient", [rosen_der, lambda x: {"x": rosen_der(x)}, "numeric"])
def test_derivatives_can_come_from_elsewhere(gradient):
    start = np.array([-1.2, 1])
    result = pdd.minimize(rosen, {"x": start}, gradient=gradient)
    assert (result.status, list(start)) == ("converged", [-1.2, 1])
    assert result.x["x"] == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("source", ["autograd", "given", "numeric"])
def test_complex_and_real_constraints_on_complex_and_real_variables(source):
    a, b = gaussian(np.random.default_rng(0), 2, 4), np.array([1, 1j])
    jacobians = {
        "autograd": {},
        "given": {"fit": lambda: {"x": a, "t": -b}, "power": lambda x: {"x": 2 * x, "t": 1}},
        "numeric": {"fit": "numeric", "power": "numeric"},
    }
    result = pdd.minimize(
        lambda t: -t,
        {"x": np.zeros(4, complex), "t": 0},
        equal={"fit": lambda x, t: a @ x - t * b},
        below_zero={"power": lambda x, t: np.sum(abs(x) ** 2) + t - 1},
        jacobians=jacobians[source],
    )
    power = np.linalg.norm(np.linalg.pinv(a) @ b) ** 2
    assert result.status == "converged"
    assert result.x["t"] == pytest.approx(np.roots([power, 1, -1]).max(), rel=1e-5)


@pytest.mark.parametrize(
    "equal",
    [
        lambda x: (x[0] - 1, x[1:] - 2),
        lambda x: np.array([x[0] - 1, x[1] - 2, x[2] - 2]),
        lambda **named: named["x"] - np.array([1, 2, 2]),
        [lambda x: x[0] - 1, lambda x: x[1:] - 2, lambda x: []],
    ],
)
def test_ways_to_write_constraints(equal):
    result = pdd.minimize(square, {"x": [0, 0, 0]}, equal=equal)
    assert result.x["x"] == pytest.approx([1, 2, 2], abs=1e-5)


def test_a_proximal_term_needs_no_projection():
    term = SimpleNamespace(value=square, prox=lambda x, step: x / (1 + 2 * step))
    result = pdd.minimize(lambda x: square(x - 2), {"x": [-1, 5]}, sets={"x": term})
    assert (result.status, result.objective) == ("converged", pytest.approx(4))


def test_the_checker_finds_a_wrong_gradient_in_a_formula():
    problem = pdd.formulate(square, {"x": [1, 2]}, gradient=lambda x: x)
    with pytest.raises(pdd.CheckError, match="'x' has a wrong gradient"):
        pdd.check(problem, trials=1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objective": lambda x: math.exp(x[0])}, "trace the objective.*autograd.numpy.*'numeric'"),
        ({"objective": np.i0, "start": {"x": 1}}, "the objective.*gradient=function"),
        ({"equal": assigning}, "trace constraint 'equal'.*jacobians={'equal'"),
        ({"objective": lambda x: square(getattr(x, "_value", x))}, "autograd's derivative.*wrong"),
        ({"gradient": lambda x: x}, "given derivative of the objective in x is wrong"),
        ({"gradient": lambda x: x[:1]}, r"shape \(1,\) in x"),
        ({"gradient": lambda x: {"y": x}}, "unknown variable"),
        ({"gradient": "exact"}, "function or 'numeric'"),
        ({"jacobians": {"h": "numeric"}}, "unknown constraint"),
        ({"objective": lambda x: x}, "one number"),
        ({"objective": lambda x: 1j * x[0]}, "is complex"),
        ({"objective": lambda x: None}, "must give numbers"),
        ({"objective": lambda x: np.log(-x[0])}, "not finite at the start"),
        ({"objective": lambda x: np.sqrt(x[0] - x[0])}, "no finite derivative"),
        ({"objective": lambda y: y}, "takes 'y'"),
        ({"objective": lambda *x: x[0]}, "passed as keywords"),
        ({"objective": 3}, "must be a function"),
        ({"below_zero": lambda x: x[0] <= 1}, "True or False"),
        ({"below_zero": lambda x: 1j * x}, "is complex"),
        ({"equal": {"a": square}, "below_zero": {"a": square}}, "names both"),
        ({"start": np.ones(2)}, "start must be a dict"),
        ({"start": {"x": [1, np.nan]}}, "finite numbers"),
        ({"start": {"x": []}}, "one or more"),
        ({"start": {"x": [1, [2]]}}, "different lengths"),
        ({"start": {"x": 1, "lambda": 1}}, "plain Python name"),
        ({"sets": {"y": Box()}}, "unknown variable in sets 'y'"),
        ({"sets": {"x": (0, 1)}}, r"Box\(0, 1\)"),
        ({"sets": {"x": Box}}, "must be a set"),
        ({"sets": {"x": Box([0, 0, 0])}}, r"sets\['x'\]: Box has shape"),
        ({"sets": Box()}, "must be a dict"),
        ({"blocks": {"y": square}}, "unknown variable in blocks"),
        ({"blocks": {"x": 3}}, "must be a function"),
        ({"equals": square}, "did you mean 'equal'"),
        ({"stop": 10}, "pdd.Stop"),
        ({"rho": 0}, "rho=0"),
    ],
)
def test_mistakes_get_a_message_that_says_what_to_do(options, words):
    with pytest.raises(pdd.InputError, match=words):
        pdd.minimize(**{"objective": square, "start": {"x": [1, 2]}} | options)
