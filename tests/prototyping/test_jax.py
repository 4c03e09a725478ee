"""`gradient="jax"`."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pdd
from draws import gaussian
from pdd_blocks import Projection

A, B = gaussian(np.random.default_rng(0), 2, 4), np.array([1, 1j])


@pytest.fixture(autouse=True)
def jax_as_installed():
    """Importing pymanopt, as other tests do, turns double precision on for the whole process."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", before)


def power(x):
    return jnp.vdot(x, x).real


def fit(x):
    return jnp.dot(A, x) - B


@pytest.mark.parametrize(
    "options",
    [
        {"gradient": "jax"},
        {"gradient": "jax", "jacobians": {"equal": lambda: jnp.asarray(A)}},
        {"objective": lambda x: np.sum(abs(x) ** 2), "jacobians": {"equal": "jax"}},
    ],
)
def test_the_least_norm_solution_has_double_precision(options):
    stop = pdd.Stop(violation=1e-11, optimality=1e-9)
    formula = {"objective": power, "start": {"x": np.zeros(4, complex)}, "equal": fit}
    result = pdd.minimize(**formula | options, stop=stop)
    assert result.status == "converged"
    assert result.x["x"] == pytest.approx(np.linalg.pinv(A) @ B, abs=1e-9)
    assert (jax.config.jax_enable_x64, jnp.ones(1).dtype) == (False, np.float32)


def test_lists_constants_and_real_scalars_are_traced_once():
    traces = []

    def limits(x, t):
        traces.append(t)
        return [power(x) - 2, t - x.real]

    start = {"x": np.ones(2, complex), "t": 0}
    below_zero = [limits, lambda: -1]
    result = pdd.minimize(lambda t: -t, start, below_zero=below_zero, gradient="jax")
    assert (result.status, result.objective) == ("converged", pytest.approx(-1, abs=1e-5))
    assert len(traces) <= 3


@pytest.mark.parametrize(
    "make", [lambda: jnp.asarray(A[0]), lambda: jnp.sqrt(2.0), lambda: np.float32([1, 2, 3, 4.1])]
)
def test_single_precision_data_is_refused(make):
    data = make()
    with pytest.raises(pdd.InputError, match="the objective uses single-precision"):
        pdd.minimize(lambda x: power(x - data), {"x": np.ones(4)}, gradient="jax")


@pytest.mark.parametrize("formula", [lambda x: np.exp(x), lambda x: x if x > 0 else -x])
def test_what_jax_cannot_trace_is_named(formula):
    with pytest.raises(pdd.InputError, match=r"JAX cannot trace constraint 'equal'.*jax\.numpy"):
        pdd.minimize(power, {"x": 1}, equal=formula, gradient="jax")


def test_a_missing_jax_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.raises(pdd.InputError, match="pip install jax"):
        pdd.minimize(power, {"x": 1}, gradient="jax")


def test_libraries_load_only_when_they_are_used():
    code = """
import sys, pdd, pdd_blocks
assert not {"autograd", "cvxpy", "jax"} & sys.modules.keys()
pdd.minimize(lambda x: -pdd_blocks.Rates(x).total + x[0, 0] ** 2, {"x": [[1]]})
assert not {"cvxpy", "jax"} & sys.modules.keys()
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_the_mean_of_a_mask_is_not_single_precision_data():
    mask = np.array([True, False, True, True])
    result = pdd.minimize(lambda x: (x - jnp.mean(mask)) ** 2, {"x": 0}, gradient="jax")
    assert (result.status, result.x["x"]) == ("converged", pytest.approx(0.75, abs=1e-6))


def test_a_projection_in_jax_has_double_precision():
    disc = Projection(lambda x: x / jnp.maximum(jnp.linalg.norm(x), 1))
    result = pdd.minimize(
        lambda x: power(x - A[0]), {"x": 0 * A[0]}, sets={"x": disc}, gradient="jax"
    )
    assert result.status == "converged"
    assert result.x["x"] == pytest.approx(A[0] / np.linalg.norm(A[0]), abs=1e-6)
