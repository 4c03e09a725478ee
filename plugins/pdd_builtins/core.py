"""Registers the unit-modulus handlers and `pdd list`."""

from pdd import Lazy, hookimpl

_HANDLERS = "pdd_blocks.phases.handlers"


@hookimpl
def pdd_handlers() -> dict[str, Lazy]:
    return {
        "continuous": Lazy(f"{_HANDLERS}:build_continuous", "Any phase."),
        "discrete": Lazy(f"{_HANDLERS}:build_discrete", "The 2^b-th roots of unity."),
        "dft": Lazy(f"{_HANDLERS}:build_dft", "Each column a beam of the DFT codebook."),
        "subarray": Lazy(f"{_HANDLERS}:build_subarray", "Each column on its own run of rows."),
    }


@hookimpl
def pdd_commands() -> dict[str, Lazy]:
    return {"list": Lazy("pdd.cli.listing:list_command", "Show what is installed.")}
