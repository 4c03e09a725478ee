"""From the caller's `goal`, `min_rate`, `antenna_power` and `below_zero` to an objective."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import pdd
from pdd import InputError, PluginError
from pdd.inputs import unknown_name
from pdd_precoding.goals.builtin import Goal
from pdd_precoding.goals.functions import FunctionGoal, OfLink
from pdd_precoding.goals.link import Metrics
from pdd_precoding.goals.objective import Objective


def goal_name(goal: Any) -> str:
    """How a design remembers its goal."""
    if not (isinstance(goal, str) or callable(goal)):
        raise InputError(
            f"goal={goal!r}: must be a name from `pdd list`, or a function of the link"
        )
    return (
        goal
        if isinstance(goal, str)
        else f"function {getattr(goal, '__name__', type(goal).__name__)}"
    )


def limit_functions(below_zero: Any) -> dict[str, Callable[..., Any]]:
    """One function, or a list or a dict of them, by name."""
    if isinstance(below_zero, Mapping):
        named = {f"below_zero[{name!r}]": one for name, one in below_zero.items()}
    elif isinstance(below_zero, Sequence) and not isinstance(below_zero, str):
        named = {f"below_zero[{n}]": one for n, one in enumerate(below_zero)}
    else:
        named = {} if below_zero is None else {"below_zero": below_zero}
    for name, function in named.items():
        if not callable(function):
            raise InputError(f"{name}={function!r}: must be a function of the link")
    return named


def objective_of(
    settings: Any, goal: Any, below_zero: Any, shape: tuple[int, int, int], wideband: bool
) -> Objective:
    """`settings` are a design's. `shape` is the precoder's, (subcarrier, tx, all streams)."""
    goal, functions = _built(goal) if isinstance(goal, str) else goal, limit_functions(below_zero)
    floors = np.array(settings.min_rate) if settings.min_rate and any(settings.min_rate) else None
    if isinstance(goal, Goal) and goal.lowers_power and floors is None and not functions:
        raise InputError("goal='least-power' needs min_rate: otherwise no power at all is best")

    def term(label: str, function: Callable[..., Any], scalar: bool) -> OfLink:
        x = np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]
        rates = np.linspace(1, 2, len(settings.weights))
        trial = Metrics(rates, x * np.sqrt(len(x)) / np.linalg.norm(x), 0.0)
        (made := OfLink(label, function, settings.power, wideband)).require_sound(
            trial, scalar=scalar
        )
        return made if scalar else made.as_limit(trial)

    return Objective(
        goal=goal if isinstance(goal, Goal) else FunctionGoal(term("the goal", goal, True)),
        floors=floors,
        antenna_limits=settings.antenna_power and np.array(settings.antenna_power) / settings.power,
        functions={name: term(name, function, False) for name, function in functions.items()},
    )


def _number(word: str) -> float:
    """Digits alone stay a whole number, so that a goal can index or count with them."""
    return int(word) if re.fullmatch(r"\s*[+-]?\d{1,15}\s*", word) else float(word)


def _built(text: str) -> Any:
    """The goal that text such as "sensing:weight=3,angles=-60/0/60" names."""
    name, _, rest = text.partition(":")
    build, parameters = pdd.lookup("goal", name.strip(), "precoding"), {}
    for key, _, value in (word.strip().partition("=") for word in rest.split(",") if word.strip()):
        takes = inspect.signature(build).parameters
        if key not in takes and not any(one.kind is one.VAR_KEYWORD for one in takes.values()):
            raise unknown_name(f"parameter of the goal {name!r}", key, takes)
        try:
            numbers = [_number(word) for word in value.split("/")]
        except ValueError:
            raise InputError(
                f"goal={text!r}: {key} must be a number, or numbers between slashes"
            ) from None
        if not np.isfinite(numbers).all():
            raise InputError(f"goal={text!r}: {key} must be finite")
        parameters[key] = numbers if len(numbers) > 1 else numbers[0]
    try:
        goal = build(**parameters)
    except TypeError as error:
        raise InputError(f"goal={text!r} cannot be built: {error}") from error
    if not (isinstance(goal, Goal) or callable(goal)):
        raise PluginError(f"goal {name!r} must be registered as a function that returns goal(link)")
    return goal
