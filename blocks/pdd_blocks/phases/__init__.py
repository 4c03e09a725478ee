"""Unit-modulus matrices: where they live, and how to optimise over them."""
