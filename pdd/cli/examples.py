"""What `pdd run` and `pdd check` share: building a registered problem from the command line."""

import inspect
import json
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click

from pdd.cli.common import assignments
from pdd.engine.problem import Problem
from pdd.errors import InputError, PluginError, unknown_name, whole_number
from pdd.plugins.registry import lookup

F = TypeVar("F", bound=Callable[..., None])

_WORDS = {"none": None, "true": True, "false": False, "inf": float("inf"), "-inf": -float("inf")}
_PARAMETERS = (
    click.argument("name", metavar="PROBLEM"),
    click.option("--seed", default=0, show_default=True, help="Draws the example and the start."),
    click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="A setting of the example."
    ),
    click.option(
        "--block",
        "blocks",
        multiple=True,
        metavar="NAME=SOLVER",
        help="Swap a block's solver.",
    ),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
)


def example_options(command: F) -> F:
    """Gives a command the parameters `name`, `seed`, `settings`, `blocks` and `as_json`."""
    for parameter in reversed(_PARAMETERS):
        command = parameter(command)
    return command


def build(name: str, seed: int, settings: Iterable[str], blocks: Iterable[str]) -> Problem[Any]:
    """The problem's example with these NAME=VALUE settings and block solvers."""
    example = lookup("problem", name)
    parameters = inspect.signature(example).parameters
    open_ended = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    values = {}
    for key, text in assignments("--set", settings).items():
        if key == "seed":
            raise InputError(f"--set seed={text}: use --seed {text}")
        if key not in parameters and not open_ended:
            raise unknown_name(f"{name} setting", key, parameters.keys() - {"seed"})
        values[key] = _value(key, text, parameters[key].default if key in parameters else None)
    try:
        problem = example(seed=whole_number("seed", seed, 0), **values)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError) or not values:
            raise
        given = ", ".join(f"{key}={value!r}" for key, value in values.items())
        raise InputError(f"{name} cannot be built with {given}: {error}") from error
    if not isinstance(problem, Problem):
        raise PluginError(f"problem {name!r} gave a {type(problem).__name__}, not a pdd.Problem")
    return problem.with_blocks(assignments("--block", blocks))


def _value(key: str, text: str, default: object) -> object:
    """A number, a list, none, true or false; any other text stays text."""
    if isinstance(default, str):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for read in (int, float, json.loads):
        try:
            return read(text)
        except ValueError:
            continue
    if isinstance(default, int | float):
        raise InputError(f"--set {key}={text}: must be a value like its default, {default}")
    return text
