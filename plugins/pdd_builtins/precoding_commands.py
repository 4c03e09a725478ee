"""Registers `pdd precode`, `pdd inspect`, `pdd evaluate` and `pdd bench`."""

from pdd import Lazy, hookimpl

_SUMMARIES = {
    "precode": "Design hybrid precoders for a channel file, or an example.",
    "inspect": "Show a channel file's variables, gains and ranks.",
    "evaluate": "Check a design's feasibility and rate on given channels.",
    "bench": "Measure the rate, time and memory of the precoding methods.",
}


@hookimpl
def pdd_commands() -> dict[str, Lazy]:
    return {
        name: Lazy(f"pdd_precoding.commands.{name}:{name}_command", summary)
        for name, summary in _SUMMARIES.items()
    }
