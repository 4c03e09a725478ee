"""Registers hybrid precoding: the problem, its PDD and digital methods, and its block solvers."""

from pdd import Lazy, hookimpl

_WMMSE = "pdd_precoding.wmmse"
_METHODS = "pdd_precoding.methods"
_BLOCKS = {
    "u_bb": "DigitalCombiner",
    "w": "Weight",
    "v_rf": "AnalogPrecoder",
    "u_rf": "AnalogCombiner",
    "v_bb": "DigitalPrecoder",
    "x": "Precoder",
}


@hookimpl
def pdd_problems() -> dict[str, Lazy]:
    return {
        "precoding": Lazy("pdd_precoding.api.example:example", "Hybrid multi-user MIMO precoding.")
    }


@hookimpl
def pdd_methods() -> dict[str, Lazy]:
    return {
        "precoding.pdd": Lazy(f"{_METHODS}.default.method:pdd_default", "The default: best rates."),
        "precoding.pdd-paper": Lazy(f"{_METHODS}.paper:pdd_paper", "PDD as published."),
        "precoding.digital": Lazy(f"{_METHODS}.digital:digital", "The fully digital reference."),
    }


@hookimpl
def pdd_stages() -> dict[str, Lazy]:
    summaries = {
        "start": "Analog beams along a rough digital design.",
        "blocks": "The paper's six blocks.",
        "harden": "Relaxes a discrete network, and draws it back by PDD.",
        "refine": "Quasi-Newton steps, far enough to rank a start.",
        "polish": "From the best start: refines to the end, with single changes.",
        "baseband": "New digital matrices only; not among the default stages.",
    }
    return {
        f"precoding.{name}": Lazy(f"{_METHODS}.default.stages:{name}", summary)
        for name, summary in summaries.items()
    }


@hookimpl
def pdd_goals() -> dict[str, Lazy]:
    goals = {
        "sum-rate": ("builtin:SumRate", "The weighted sum of the rates; the default."),
        "max-min": ("builtin:MaxMin", "The least rate, each divided by its weight."),
        "proportional-fair": ("builtin:ProportionalFair", "The weighted sum of their logarithms."),
        "least-power": ("builtin:LeastPower", "The least power that meets min_rate."),
        "energy-efficiency": ("examples:energy_efficiency", "The sum rate for each watt drawn."),
        "sensing": ("examples:sensing", "The sum rate against a wanted transmit covariance."),
    }
    return {
        f"precoding.{name}": Lazy(f"pdd_precoding.goals.{target}", summary)
        for name, (target, summary) in goals.items()
    }


@hookimpl
def pdd_block_solvers() -> dict[str, Lazy]:
    solvers = {}
    for block, plain in _BLOCKS.items():
        name = f"precoding.{block}"
        solvers[f"{name}.compiled"] = Lazy(f"{_WMMSE}.compiled:{block}", "The default.")
        solvers[f"{name}.numpy"] = Lazy(f"{_WMMSE}.blocks:{plain}", "The same in plain NumPy.")
    for block, build in (("v_rf", "majorized_precoder"), ("u_rf", "majorized_combiner")):
        solvers[f"precoding.{block}.mm"] = Lazy(
            f"{_WMMSE}.blocks:{build}", "Majorisation-minimisation."
        )
    return solvers
