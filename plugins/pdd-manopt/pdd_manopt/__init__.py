"""Manifold optimisation for hybrid precoding. pymanopt is imported only when a name is used."""

from pdd import Lazy, hookimpl

_SUMMARY = "Riemannian conjugate gradients."


@hookimpl
def pdd_block_solvers() -> dict[str, Lazy]:
    return {
        "precoding.v_rf.manopt": Lazy("pdd_manopt.blocks:AnalogPrecoder", _SUMMARY),
        "precoding.u_rf.manopt": Lazy("pdd_manopt.blocks:AnalogCombiner", _SUMMARY),
    }


@hookimpl
def pdd_methods() -> dict[str, Lazy]:
    summary = "Fits the digital design by manifold optimisation."
    return {"precoding.mo-altmin": Lazy("pdd_manopt.altmin:mo_altmin", summary)}


@hookimpl
def pdd_stages() -> dict[str, Lazy]:
    summary = "In place of start: the design of the method mo-altmin."
    return {"precoding.mo-altmin": Lazy("pdd_manopt.altmin:mo_altmin_stage", summary)}
