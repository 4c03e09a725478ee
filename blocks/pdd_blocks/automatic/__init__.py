"""From a formula to a problem for the engine: the solvers behind `pdd.minimize`."""
