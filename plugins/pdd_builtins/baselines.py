"""Registers the methods from the literature that PDD is compared with."""

from pdd import Lazy, hookimpl

_METHODS = {
    "map": ("approximation:matrix_approximation", "Fits the digital design entry by entry."),
    "pe-altmin": ("approximation:pe_altmin", "Fits the digital design by phase extraction."),
    "omp": ("approximation:omp", "Fits the digital design with steering vectors."),
    "rbd": ("diagonalisation:rbd", "Regularised block diagonalisation."),
    "hybrid-bd": ("diagonalisation:hybrid_bd", "DFT combiners and block diagonalisation."),
    "sohrabi-yu": ("sohrabi_yu:sohrabi_yu", "For one user, or single-antenna users."),
    "local-mmse": ("local_mmse:local_mmse", "Fully digital, from each station's own channels."),
}


@hookimpl
def pdd_methods() -> dict[str, Lazy]:
    return {
        f"precoding.{name}": Lazy(f"pdd_precoding.methods.baselines.{target}", summary)
        for name, (target, summary) in _METHODS.items()
    }
