"""Registers the solvers behind `pdd.minimize`, and the commands that work on any problem."""

from pdd import Lazy, hookimpl

_SOLVERS = {
    "projection": ("exact:projection", "Where the curvature is a multiple of the identity."),
    "conjugate-gradients": ("exact:conjugate_gradients", "For a free quadratic."),
    "secular": ("exact:secular", "For a quadratic on a ball or a sphere."),
    "coordinate-descent": ("entrywise:coordinate_descent", "For a quadratic on an entrywise set."),
    "majorize": ("entrywise:majorize", "For a quadratic on any set."),
    "quasi-newton": ("stepping:QuasiNewton", "For anything, with local moves on a discrete set."),
}


@hookimpl
def pdd_methods() -> dict[str, Lazy]:
    return {
        "formula.pdd": Lazy("pdd_blocks.formula.assembly:assemble", "Behind pdd.minimize."),
        "formula.multistart": Lazy("pdd_blocks.formula.starts:multistart", "Behind its starts."),
    }


@hookimpl
def pdd_block_solvers() -> dict[str, Lazy]:
    return {
        f"formula.variable.{name}": Lazy(f"pdd_blocks.formula.solvers.{target}", summary)
        for name, (target, summary) in _SOLVERS.items()
    }


@hookimpl
def pdd_commands() -> dict[str, Lazy]:
    return {
        "run": Lazy("pdd.cli.run:run_command", "Solve a problem's seeded example."),
        "check": Lazy("pdd.cli.check:check_command", "Test a problem's blocks."),
        "new": Lazy("pdd.cli.new:new_command", "Write a plugin package to start from."),
    }
