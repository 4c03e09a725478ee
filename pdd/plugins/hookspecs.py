"""Every hook that a plugin can implement.

A plugin is a module, class or object with some of these functions, each marked `@pdd.hookimpl`. It
is found through the entry-point group `pdd`, or given to `pdd.register`. Each hook takes no
arguments and returns a mapping from names to objects. An object can be a `pdd.Lazy`, which keeps
its module unimported until the name is used.
"""

from collections.abc import Mapping
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("pdd")
hookimpl = pluggy.HookimplMarker("pdd")


@hookspec
def pdd_problems() -> Mapping[str, Any]:
    """Problems, as {"name": example}.

    `example(seed=0, **settings)` returns a `pdd.Problem`. Every setting is a keyword with a
    default, so that `pdd run`, `pdd check` and studies can name it.
    """
    raise NotImplementedError


@hookspec
def pdd_block_solvers() -> Mapping[str, Any]:
    """Other ways to update a block, as {"problem.block.solver": build}.

    `build(problem.data)` returns the block, or raises `pdd.NotApplicable`. A solver for any
    variable of `pdd.minimize` is "formula.variable.solver", and is built from a subproblem.
    """
    raise NotImplementedError


@hookspec
def pdd_stages() -> Mapping[str, Any]:
    """Steps of a problem's default method, as {"problem.stage": function}.

    The problem fixes the function's signature. It takes a solution and returns another.
    """
    raise NotImplementedError


@hookspec
def pdd_goals() -> Mapping[str, Any]:
    """What a problem can be asked to maximise, as {"problem.goal": build}.

    `build(**parameters)` returns the goal, a function whose argument the problem fixes. Callers
    write the parameters after the name, as in "name:weight=0.3".
    """
    raise NotImplementedError


@hookspec
def pdd_handlers() -> Mapping[str, Any]:
    """Sets of matrices whose entries are chosen one by one, as {"name": build}.

    `build(shape, bits)` gets the matrix's (rows, columns) and a bit count or None. It returns an
    object whose `project(values)` gives the nearest allowed value of each entry.
    """
    raise NotImplementedError


@hookspec
def pdd_methods() -> Mapping[str, Any]:
    """Whole algorithms for a problem, as {"problem.method": function}.

    The problem fixes the function's signature. It raises `pdd.NotApplicable` for a case that it
    does not cover.
    """
    raise NotImplementedError


@hookspec
def pdd_experiments() -> Mapping[str, Any]:
    """How studies run a problem that needs more than its example, as {"problem": build}.

    `build(folder)` gets the study file's folder and returns a `pdd.studies.Experiment`; a
    subclass of it will do. The one registered as "default" serves studies with no `problem` key.
    """
    raise NotImplementedError


@hookspec
def pdd_commands() -> Mapping[str, Any]:
    """Subcommands of `pdd`, as {"name": click command}."""
    raise NotImplementedError
