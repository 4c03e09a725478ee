"""The PDD method itself: the problem contract, the two loops, policies and results."""
