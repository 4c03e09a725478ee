"""The products in vector registers, at sizes that leave every kind of remainder."""

import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from draws import gaussian
from pdd_blocks.compiled import kernel, small


@kernel
def products(a, b, a_h, b_h, out):
    small.add_product(a, b, out[0])
    small.add_inner(a_h, b, out[1])
    small.add_outer(a, b_h, out[2])
    return small.overlap(out[0], out[1])


def factors(rows, depth, columns):
    rng = np.random.default_rng(0)
    a, b = gaussian(rng, rows, depth), gaussian(rng, depth, columns)
    return a, b, a.conj().T.copy(), b.conj().T.copy()


def test_products_add_to_their_result_and_to_nothing_beside_it():
    for rows, depth, columns in itertools.product([0, 1, 2, 3, 4, 5, 8, 9, 19], repeat=3):
        a, b, a_h, b_h = factors(rows, depth, columns)
        out = np.ones((4, rows, columns), complex)
        overlap = products(a, b, a_h, b_h, out)
        assert np.allclose(out[:3], 1 + a @ b, rtol=0, atol=1e-12)
        assert (out[3] == 1).all()
        assert overlap == pytest.approx(np.linalg.norm(1 + a @ b) ** 2)


def test_a_nan_reaches_its_own_row_only():
    a, b, a_h, b_h = factors(3, 5, 3)
    a[1, 0] = a_h[0, 1] = np.nan
    out = np.zeros((3, 3, 3), complex)
    assert np.isnan(products(a, b, a_h, b_h, out))
    assert np.isnan(out[:, 1]).all()
    assert np.isfinite(out[:, ::2]).all()


def test_shapes_must_match():
    with pytest.raises(ValueError, match="shapes"):
        products(*factors(3, 5, 3), np.zeros((3, 3, 4), complex))


def test_a_processor_without_wide_registers(tmp_path):
    name = test_products_add_to_their_result_and_to_nothing_beside_it.__name__
    command = [sys.executable, "-m", "pytest", "-q", f"{__file__}::{name}"]
    settings = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(command, env=os.environ | settings, check=True, capture_output=True)
