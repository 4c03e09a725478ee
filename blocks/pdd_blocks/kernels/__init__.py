"""Compiled inner loops. Each has a NumPy twin beside its caller, which tests hold it to."""
