"""Hybrid precoding as a PDD problem: the state, the six blocks and their kernels."""
