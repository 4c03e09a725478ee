"""Turns the arguments of `minimize` into a formula, or says what is wrong with them."""

import keyword
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from attrs import evolve
from numpy.random import Generator

from pdd.arrays import Array
from pdd.errors import InputError, unknown_name
from pdd.prototyping.differences import disagreement, gaussian_like, independent
from pdd.prototyping.formula.compiled import Compiled
from pdd.prototyping.formula.formula import Formula, summed
from pdd.prototyping.formula.function import Derivative, Function, parameters
from pdd.prototyping.formula.linearization import Values
from pdd.prototyping.formula.units import first_units
from pdd.prototyping.precision import in_double_precision

_UNTRACEABLE = (
    "Write it with the common functions of `autograd.numpy` in place of `numpy`, without float(), "
    "math, SciPy or assignment into arrays; or pass its derivative as {0}; or pass "
    "gradient='numeric' for finite differences, or gradient='jax' if it uses `jax.numpy`."
)
_SOURCES = {None: "autograd", "jax": "JAX"}


def read(
    objective: Callable[..., Any],
    start: Mapping[str, Any],
    equal: object,
    below_zero: object,
    sets: Mapping[str, Any],
    gradient: Derivative,
    jacobians: Mapping[str, Derivative],
    sign: float,
) -> Formula:
    """The formula, with every function tried once at the start."""
    if not isinstance(start, Mapping) or not start:
        raise InputError("start must be a dict of each variable's first value, such as {'x': x0}")
    values = {name: _variable(name, value) for name, value in start.items()}
    sets = {name: _set(name, where, values) for name, where in sets.items()}
    for name, where in sets.items():
        # A real start in a set of complex numbers is a complex variable.
        values[name] = values[name].astype(
            np.result_type(values[name], where.project(values[name]))
        )
    units: dict[str, float] = {}
    equalities, inequalities = _named("equal", equal), _named("below_zero", below_zero)
    for name in jacobians:
        if name not in (constraints := equalities | inequalities):
            raise unknown_name("constraint in jacobians", name, constraints)

    def wrap(label: str, call: Any, derivative: Derivative, real: bool) -> Function:
        if not (
            derivative is None or callable(derivative) or str(derivative) in ("numeric", "jax")
        ):
            raise InputError(
                f"the derivative of {label} is {derivative!r}: "
                "it must be a function or 'numeric' or 'jax'"
            )
        names = parameters(label, call, values)
        if derivative == "jax":
            call = Compiled(label, call, {name: values[name] for name in names})
        elif gradient == "jax":
            # Its author writes `jax.numpy`, which alone would round to single precision.
            call = in_double_precision(call)
            derivative = in_double_precision(derivative) if callable(derivative) else derivative
        return Function(label, call, names, derivative, real, units)

    def wrap_all(functions: dict[str, Any], real: bool) -> dict[str, Function]:
        usual: Derivative = gradient if isinstance(gradient, str) else None
        return {
            name: wrap(f"constraint {name!r}", call, jacobians.get(name, usual), real)
            for name, call in functions.items()
        }

    formula = Formula(
        wrap("the objective", objective, gradient, real=True),
        wrap_all(equalities, real=False),
        wrap_all(inequalities, real=True),
        sets,
        values,
        {},
        sign,
    )
    _require_values(formula, formula.project(values))
    sizes = first_units(formula)
    # Too long a step spoils a finite difference sooner than too short a one.
    units |= {name: min(size, 1.0) for name, size in sizes.items()}
    return evolve(formula, units={n: np.full(x.shape, sizes[n]) for n, x in values.items()})


def _variable(name: object, value: Any) -> Array:
    if not (isinstance(name, str) and name.isidentifier()) or (
        keyword.iskeyword(name) or name.startswith("_") or name == "self"
    ):
        raise InputError(f"start has the key {name!r}: it must be a plain Python name, such as 'x'")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"start[{name!r}] has rows of different lengths") from error
    if array.dtype.kind not in "biufc" or not array.size or not np.isfinite(array).all():
        raise InputError(f"start[{name!r}]={value!r}: must be one or more finite numbers")
    return array.astype(complex if array.dtype.kind == "c" else float)


def _set(name: str, where: Any, values: Values) -> Any:
    if name not in values:
        raise unknown_name("variable in sets", name, values)
    is_term = hasattr(where, "prox") and hasattr(where, "value")
    if isinstance(where, type) or not (is_term or hasattr(where, "project")):
        raise InputError(
            f"sets[{name!r}]={where!r}: must be a set such as pdd_blocks.Box(0, 1) or "
            "Projection(function), or a term with the methods prox and value"
        )
    if not hasattr(where, "project"):
        where = SimpleNamespace(project=np.asarray, prox=where.prox, value=where.value)
    try:
        shape = np.shape(where.project(values[name].copy()))
    except InputError as error:
        raise InputError(f"sets[{name!r}]: {error}") from error
    if shape != values[name].shape:
        raise InputError(f"sets[{name!r}] projects shape {values[name].shape} to {shape}")
    return where


def _named(kind: str, functions: object) -> dict[str, Any]:
    if functions is None:
        return {}
    if isinstance(functions, Mapping):
        return dict(functions)
    if isinstance(functions, Sequence) and not isinstance(functions, str):
        return {f"{kind}[{index}]": function for index, function in enumerate(functions)}
    return {kind: functions}


def _require_values(formula: Formula, values: Values) -> None:
    for function in (formula.objective, *formula.constraints.values()):
        output = function.raw(values)
        if output.dtype.kind == "b":
            raise InputError(
                f"{function.label} gives True or False: for a == b or a <= b, return a - b"
            )
        if output.dtype.kind not in "iufc":
            raise InputError(f"{function.label} gives {output!r}: it must give numbers")
        if not np.isfinite(output).all():
            raise InputError(
                f"{function.label} is not finite at the start: start inside its domain"
            )
        if function is formula.objective and output.size != 1:
            raise InputError(f"the objective has shape {output.shape}: it must be one number")


def require_derivatives(formula: Formula, values: Values, rng: Generator, *, given: bool) -> None:
    """Refuse derivatives that fail or are wrong here. `given` adds the user's own to the test."""
    rng = independent(rng)
    options = {f"jacobians={{{name!r}: function}}": f for name, f in formula.constraints.items()}
    for option, function in {"gradient=function": formula.objective, **options}.items():
        output = function.raw(values)
        library = None if callable(function.derivative) else _SOURCES.get(function.derivative)
        if function.real and abs(output.imag).max(initial=0) > 1e-9 * abs(output).max(initial=1):
            raise InputError(f"{function.label} is complex: take its real part or its modulus")
        output = output.real if function.real else output
        weights = gaussian_like(output, rng) if output.size > 1 else np.ones(output.shape)
        weights = weights.astype(np.result_type(output, float))
        advice = (_UNTRACEABLE if library == "autograd" else "Pass its derivative as {0}.").format(
            option
        )
        try:
            gradient = summed(values, [function.linearized(values).vjp(weights)])
        except Exception as error:
            if not library:
                raise
            cause = f"{type(error).__name__}: {error}"
            raise InputError(
                f"{library} cannot trace {function.label} ({cause}). {advice}"
            ) from error
        function.verified(values, max(abs(gradient[name] * values[name]).max() for name in values))
        for name in function.names:
            if not np.isfinite(gradient[name]).all():
                raise InputError(
                    f"{function.label} has no finite derivative in {name} at the start: "
                    "start where it is smooth"
                )
            along = partial(function.weighed, values, weights, name)
            if (library or (given and callable(function.derivative))) and (
                wrong := disagreement(along, values[name], gradient[name], rng)
            ):
                source = f"{library}'s" if library else "the given"
                hint = advice if library else "For a complex x it is d/dRe(x) + 1j d/dIm(x)."
                raise InputError(
                    f"{source} derivative of {function.label} in {name} is wrong: {wrong}. {hint}"
                )
