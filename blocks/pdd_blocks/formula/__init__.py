"""The solvers behind `pdd.minimize`: from a formula to blocks, a rule and a judge."""
