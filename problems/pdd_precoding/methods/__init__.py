"""Whole algorithms, each a function from a `System` and `Options` to a `Solution`."""
