"""Checks of a caller's arguments, for the authors of problems. Each refusal names its cause."""

from pdd.engine.loop import generator
from pdd.engine.policies import ORDERS, RULES, named
from pdd.errors import positive_number, unknown_name, whole_number

__all__ = [
    "ORDERS",
    "RULES",
    "generator",
    "named",
    "positive_number",
    "unknown_name",
    "whole_number",
]
