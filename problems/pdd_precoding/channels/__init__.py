"""Channel arrays: their axes, and models that draw them."""
