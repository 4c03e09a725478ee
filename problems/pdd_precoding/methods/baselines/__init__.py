"""Methods from the literature that PDD is compared with."""
