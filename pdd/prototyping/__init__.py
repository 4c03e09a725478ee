"""From a formula to an answer, and from there to a checked plugin."""
