"""`pdd run`."""

import json
import math
from typing import Any

import click
from attrs import evolve

from pdd.cli.common import progress_bar
from pdd.cli.examples import build, example_options
from pdd.engine.loop import solve
from pdd.engine.policies import ORDERS, RULES, Progress
from pdd.outputs import require_writable


@click.command("run")
@example_options
@click.option("--order", type=click.Choice(list(ORDERS)), help="The order of the blocks.")
@click.option("--rule", type=click.Choice(list(RULES)), help="How duals and penalty change.")
@click.option("--iterations", type=int, help="The most outer iterations.")
@click.option("--sweeps", type=int, help="The most sweeps in one outer iteration.")
@click.option("--seconds", "--time-limit", type=float, help="The most wall time.")
@click.option("--violation", type=float, help="The tolerance on the constraints.")
@click.option("--optimality", type=float, help="The tolerance on optimality.")
@click.option("--plot", metavar="FILE", help="Draw the history as PNG, PDF or SVG.")
def run_command(
    name: str,
    seed: int,
    settings: tuple[str, ...],
    blocks: tuple[str, ...],
    as_json: bool,
    order: str | None,
    rule: str | None,
    plot: str | None,
    **limits: Any,
) -> None:
    """Solve a problem's seeded example. Policies and limits default to the problem's own."""
    if plot is not None:
        from pdd.plots import PLOT_SUFFIXES

        require_writable(plot, PLOT_SUFFIXES)
    problem = build(name, seed, settings, blocks)
    stop = evolve(problem.stop, **{key: one for key, one in limits.items() if one is not None})
    with progress_bar(name, stop.iterations) as advance:

        def count(progress: Progress) -> object:
            advance()
            return stop.callback and stop.callback(progress)

        result = solve(
            problem,
            seed=seed,
            order=order,
            rule=rule,
            stop=evolve(stop, callback=count),
        )
    history = result.history
    metrics = problem.metrics(result.state) if problem.metrics else {}
    figures = {
        "objective": result.objective,
        "violation": result.violation,
        "optimality": float(history.optimality[-1]) if len(history) else math.nan,
        "iterations": result.iterations,
        "seconds": float(history.seconds.max(initial=0.0)),
    } | {key: float(value) for key, value in metrics.items()}
    if plot is not None:
        result.plot(plot)
    if as_json:
        # JSON has no NaN or infinity.
        finite = {key: value if math.isfinite(value) else None for key, value in figures.items()}
        click.echo(json.dumps({"status": result.status, "message": result.message} | finite))
        return
    click.echo(f"{name}: {result.status}. {result.message}")
    width = max(map(len, figures))
    for key, value in figures.items():
        click.echo(f"  {key:{width}}  {value:.6g}")
