"""Large inputs take the memory that the job needs, and those above a limit take none."""

import pickle
import tracemalloc

import numpy as np
import pytest

import pdd
from draws import gaussian
from judge import dft
from pdd_blocks import OneOf
from pdd_blocks.inputs import handler
from pdd_blocks.phases.dft import Dft
from pdd_precoding import clustered_channel, geometric_channel, precode

RNG = np.random.default_rng(0)
BAND = {"axes": "subcarrier,user,rx,tx", "carrier": 1e11, "bandwidth": 1e9}


def peak_megabytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [1, 7, 32])
def test_the_fft_finds_the_nearest_beam(size):
    x, book = gaussian(RNG, 2, size, 3), dft(size)
    nearest = np.linalg.norm(x[..., None] - book[:, None], axis=1).argmin(-1)
    beams = pickle.loads(pickle.dumps(Dft(size)))
    assert beams.project(x) == pytest.approx(book.T[nearest].mT)
    assert "values" not in vars(beams)
    assert beams.values == pytest.approx(book)


def test_a_large_dft_codebook_is_never_a_matrix():
    beams = np.exp(2j * np.pi * np.outer(range(4096), [5, 3000]) / 4096)
    noisy = beams + gaussian(RNG, 4096, 2)
    nearest, peak = peak_megabytes(lambda: handler("dft", "dft", None, beams.shape).project(noisy))
    assert nearest == pytest.approx(beams)
    assert peak < 10


def test_a_design_with_the_dft_codebook_never_forms_it(monkeypatch):
    monkeypatch.setattr(Dft, "values", property(lambda _: pytest.fail("the matrix was formed")))
    h = np.exp(-2j * np.pi * np.outer([5, 200], range(256)) / 256)[:, None]
    design = precode(h, tx_handler="dft", effort="quick")
    assert design.sum_rate == pytest.approx(2 * np.log2(1 + 256 / 2))


@pytest.mark.parametrize("part", [np.real, np.asarray], ids=["real", "complex"])
def test_many_values_on_many_entries(part):
    values, x = part(gaussian(RNG, 100_000)), part(gaussian(RNG, 10_000))
    x[:40], x[40] = 1e12 * x[:40], np.nan
    nearest, peak = peak_megabytes(lambda: OneOf(values).project(x))
    assert nearest[:40].tolist() == [values[(values.conj() * far).real.argmax()] for far in x[:40]]
    assert np.isnan(nearest[40])
    assert nearest[41::50].tolist() == [values[abs(values - one).argmin()] for one in x[41::50]]
    assert peak < 100


def test_many_vectors_are_compared_in_parts():
    book = gaussian(RNG, 5000, 3)
    nearest, peak = peak_megabytes(lambda: OneOf(book, axis=1).project(book[::-1] + 1e-9))
    assert np.array_equal(nearest, book[::-1])
    assert peak < 100


def repeated(count):
    return np.broadcast_to(np.ones((2, 1, 4), complex), (count, 2, 1, 4))


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: geometric_channel(users=1, rx=1, tx=1, samples=10**8), "from 0 to 1000000"),
        (lambda: clustered_channel(samples=10**4), "the limit is 134,217,728"),
        (lambda: precode(repeated(10**8), axes="sample,user,rx,tx"), "the limit is 1,000,000"),
        (lambda: precode(repeated(10**8), **BAND), "the limit is 134,217,728"),
        (lambda: precode(repeated(2), delays=10**30, **BAND), "delays=.* from 0 to 4"),
        (lambda: precode(repeated(2), "auto", tx_rf=2, rx_rf=10**30, **BAND), "rx_rf="),
        (lambda: precode(repeated(2), power=10**400, **BAND), "positive and finite"),
        (lambda: clustered_channel(delay_spread=10**400), "from 0 to 1 second"),
        (lambda: precode(np.ones((1, 1, 5000)), tx_handler="dft", bits=2), "at most 4,096"),
    ],
)
def test_a_size_above_its_limit_is_refused_before_anything_is_allocated(work, message):
    def refused():
        with pytest.raises(pdd.InputError, match=message):
            work()

    assert peak_megabytes(refused)[1] < 20
