"""The registered solvers for a formula's variables. Each is built from a `Subproblem`."""
