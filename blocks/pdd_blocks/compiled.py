"""What a problem needs to compile kernels of its own."""

from pdd_blocks.kernels import fitting, phases, small
from pdd_blocks.kernels.compile import dense, kernel, lenient_kernel, routine, threaded_kernel
from pdd_blocks.kernels.threads import Parts
from pdd_blocks.phases.handlers import for_kernels

__all__ = [
    "Parts",
    "dense",
    "fitting",
    "for_kernels",
    "kernel",
    "lenient_kernel",
    "phases",
    "routine",
    "small",
    "threaded_kernel",
]
