"""Limited-memory BFGS on manifolds, for functions and for their augmented Lagrangians."""
