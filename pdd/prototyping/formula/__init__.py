"""A problem as its author wrote it: variables, functions and their derivatives."""
