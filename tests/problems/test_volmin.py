import numpy as np
import pytest

import pdd
from pdd_volmin import factorize
from problems.planted import error, order, plant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(("features", "rank"), [(10, 3), (2, 3), (20, 5), (30, 8)])
def test_recovers_planted_factors_without_pure_samples(features, rank):
    vertices, weights, data = plant(rank, features, rank, 600)
    found = factorize(data, rank)
    assert (found.status, found.noise) == ("converged", 0)
    assert error(vertices, found.vertices) < 1e-4
    assert abs(found.weights[order(vertices, found.vertices)] - weights).max() < 1e-4
    assert found.residual < 1e-12
    assert found.weights.min() >= 0


@pytest.mark.parametrize(("snr_db", "limit"), [(50, 0.004), (30, 0.04), (20, 0.12)])
@pytest.mark.parametrize("seed", range(2))
def test_recovers_planted_factors_in_noise(seed, snr_db, limit):
    vertices, weights, data = plant(seed, 20, 4, 800, snr_db=snr_db)
    found, enclosing = factorize(data, 4, starts=1), factorize(data, 4, noise=0, starts=1)
    assert found.status == "converged"
    assert found.noise == pytest.approx((data - vertices @ weights).std(), rel=0.03)
    assert error(vertices, found.vertices) < min(limit, error(vertices, enclosing.vertices) / 3)


def test_weights_are_the_best_fit_on_the_simplex():
    data = plant(0, 6, 4, 200, snr_db=15)[2]
    found = factorize(data, 4, starts=1)
    misfit = found.vertices @ found.weights - data
    slopes = found.vertices.T @ misfit
    assert found.weights.min() == 0
    assert found.weights.sum(0) == pytest.approx(1, abs=1e-14)
    assert (slopes * found.weights).sum(0) == pytest.approx(slopes.min(0), abs=1e-10)
    assert found.residual == pytest.approx(np.linalg.norm(misfit) / np.linalg.norm(data))


def test_known_smallest_simplices():
    assert sorted(factorize([[3, -1, 7, 2]], 2).vertices[0]) == pytest.approx([-1, 7])
    square = [[0, 0, 3, 3], [0, 3, 0, 3]]
    assert np.exp(factorize(square, 3).log_volume) == pytest.approx(2 * 9)
    corners = np.eye(4)
    assert error(corners, factorize(np.tile(corners, 3), 4).vertices) < 1e-7


@pytest.mark.parametrize(("scale", "offset"), [(1e-200, 0), (1e200, 0), (1, 1e4)])
def test_units_and_origin_do_not_matter(scale, offset):
    data = plant(1, 8, 3, 200, snr_db=30)[2]
    plain, moved = factorize(data, 3, starts=1), factorize(data * scale + offset, 3, starts=1)
    assert error(plain.vertices, (moved.vertices - offset) / scale) < 1e-5
    assert moved.noise == pytest.approx(plain.noise * scale, abs=0, rel=1e-6)


@pytest.mark.parametrize("noise", [1e-300, 1e-6, 1e300])
def test_any_stated_noise_gives_valid_factors(noise):
    found = factorize(plant(2, 5, 3, 100)[2], 3, noise=noise, starts=1)
    assert found.status == "converged"
    assert found.weights.sum(0) == pytest.approx(1)
    assert np.isfinite(found.log_volume)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rank": 4}, "rank=4: must be at most 3.* only 2 directions"),
        ({"data": plant(0, 6, 3, 50)[2].astype("f4"), "rank": 4}, "must be at most 3"),
        ({"data": np.zeros((4, 9))}, "only 0 directions"),
        ({"data": np.full((4, 9), 0.1)}, "only 0 directions"),
        ({"data": np.eye(5, 2)}, "the 2 samples"),
        ({"data": np.eye(3) * 1j}, "must hold real numbers"),
        ({"data": [[1, 2], [np.nan, 0]]}, r"data\[1, 0\] is nan"),
        ({"rank": 2.5}, "rank=2.5"),
        ({"noise": -1}, "noise=-1"),
        ({"noise": [1, 2]}, "noise="),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(pdd.InputError, match=message):
        factorize(**{"data": plant(0, 6, 3, 50)[2], "rank": 3, **change})
