"""`pdd`, the default method."""
