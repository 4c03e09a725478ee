"""Derivatives of a user's function, for problems that accept one. Importing it loads autograd."""

from pdd.prototyping.formula.tracing import traced

__all__ = ["traced"]
