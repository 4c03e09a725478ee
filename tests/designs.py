"""Comparing designs field by field."""

import attrs
import numpy as np

from pdd import History
from pdd.engine.steps import Steps


def assert_same(one, other):
    for name in attrs.fields_dict(type(one)):
        mine, theirs = getattr(one, name), getattr(other, name)
        if isinstance(mine, History | Steps):
            assert_same(mine, theirs)
        elif isinstance(mine, np.ndarray):
            np.testing.assert_array_equal(mine, theirs, strict=True)
        else:
            assert mine == theirs
