"""Sets and proximal terms for one variable. Unit modulus is in `phases.handlers`.

A set has `project(values)`. A proximal term is a cost that need not be smooth: it also has
`value(values)` and `prox(values, step)`, which minimises value(x) + |x - values|^2 / (2 step).
"""
