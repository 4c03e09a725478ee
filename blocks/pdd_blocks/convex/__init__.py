"""Blocks written in cvxpy."""
