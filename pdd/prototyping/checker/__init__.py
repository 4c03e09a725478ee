"""Finding faults in a problem's blocks."""
