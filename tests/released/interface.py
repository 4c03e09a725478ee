"""Describes the public interface as plain data. At a release, run it to record that one:

python tests/released/interface.py > tests/released/VERSION.json
"""

import importlib
import inspect
import json
import tempfile
from contextlib import chdir

import click
import numpy as np
from click.testing import CliRunner

import pdd
from pdd.cli.shell import main
from pdd.plugins import hookspecs

PACKAGES = (
    "pdd",
    "pdd.cli.common",
    "pdd.derivatives",
    "pdd.files",
    "pdd.inputs",
    "pdd.parallel",
    "pdd.plots",
    "pdd.tables",
    "pdd.studies",
    "pdd_blocks",
    "pdd_blocks.compiled",
    "pdd_blocks.inputs",
    "pdd_precoding",
    "pdd_ris",
    "pdd_multicast",
    "pdd_volmin",
)
KINDS = "problem", "method", "block solver", "handler", "experiment", "command"
REPORTS = (
    "list",
    "run multicast --iterations 2",
    "check multicast --trials 1",
    "inspect h.npy",
    "inspect h.npy --axes user,rx,tx",
    "precode h.npy --axes user,rx,tx --bits 2 --effort quick --out d.npz",
    "evaluate d.npz h.npy --axes user,rx,tx",
)


def arguments(function):
    """Each argument as "name", "name=default" or "name=..."; "*" comes before keyword-only ones."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    words = []
    for one in parameters:
        if one.kind in (one.KEYWORD_ONLY, one.VAR_POSITIONAL, one.VAR_KEYWORD) and "*" not in words:
            words.append("*")
        if one.kind is one.VAR_KEYWORD:
            typed = getattr(one.annotation, "__args__", [None])[0]
            words += [f"{key}=..." for key in getattr(typed, "__annotations__", ["**"])]
        elif one.kind is not one.VAR_POSITIONAL:
            plain = type(one.default) in (type(None), bool, int, float, str)
            default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=..."
            words.append(one.name + default)
    return " ".join(words)


def names():
    """Each public name and member, with its arguments if it can be called."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing = getattr(module, name)
            ours = getattr(thing, "__module__", "").startswith("pdd")
            found[f"{package}.{name}"] = arguments(thing) if ours and name != "Status" else None
            for owner in thing.__mro__[::-1] if ours and inspect.isclass(thing) else ():
                members = {*vars(owner), *vars(owner).get("__annotations__", ())}
                for member in members if owner.__module__.startswith("pdd") else ():
                    value = getattr(thing, member, None)
                    if not member.startswith("_"):
                        routine = inspect.isfunction(value) or inspect.ismethod(value)
                        found[f"{package}.{name}.{member}"] = arguments(value) if routine else None
    return found


def flags():
    """Each command's arguments in order, and its flags, with "=" after those that take a value."""
    found = {}
    for name in pdd.available("command"):
        found[name] = [
            spelling + "=" * (isinstance(one, click.Option) and not one.is_flag)
            for one in pdd.lookup("command", name).params
            for spelling in [*one.opts, *one.secondary_opts]
        ]
    return found


def _keys(value, prefix=""):
    if isinstance(value, list):
        return {key for one in value for key in _keys(one, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, one in items for key in {prefix + name, *_keys(one, f"{prefix}{name}.")}}


def json_keys():
    found = {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        np.save("h.npy", np.random.default_rng(0).normal(size=(2, 2, 8)).view(complex))
        for line in REPORTS:
            run = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
            found[line] = " ".join(sorted(_keys(json.loads(run.stdout))))
    return found


def registered():
    hooks = [name for name in vars(hookspecs) if name.startswith("pdd_")]
    return {"hook": " ".join(hooks)} | {kind: " ".join(pdd.available(kind)) for kind in KINDS}


if __name__ == "__main__":
    record = {
        "names": dict(sorted(names().items())),
        "flags": {command: " ".join(words) for command, words in flags().items()},
        "json_keys": json_keys(),
        "registered": registered(),
    }
    print(json.dumps(record, indent=1))
