"""The one quasi-Newton method, over any sets."""
