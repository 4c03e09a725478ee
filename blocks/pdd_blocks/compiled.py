"""What a problem needs to compile kernels of its own."""

from pdd_blocks.kernels import fitting, phases, small
from pdd_blocks.kernels.compile import dense, kernel, routine
from pdd_blocks.phases.handlers import for_kernels

__all__ = ["dense", "fitting", "for_kernels", "kernel", "phases", "routine", "small"]
