"""Minimum-volume matrix factorisation, with each column of weights on the simplex."""

from pdd_volmin.factors import Factorization, factorize
from pdd_volmin.problem import example, formulate

__all__ = ["Factorization", "example", "factorize", "formulate"]
