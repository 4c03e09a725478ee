"""What is being designed: the system, its settings, the rate, and a finished design."""
