"""Random arrays for tests."""


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)
