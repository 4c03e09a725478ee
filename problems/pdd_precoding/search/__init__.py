"""The search for any goal, limits, hardware and channels."""
