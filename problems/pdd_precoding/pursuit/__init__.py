"""The search for any goal, limits, network and channels."""
