"""Prints the tables of docs/problems: python tests/problems/measure.py ris|multicast|volmin."""

import sys
import time
import warnings

import numpy as np
from downlink import exhaustive, rounded
from planted import error, plant

from pdd_multicast import beamform
from pdd_ris import configure
from pdd_volmin import factorize

SEEDS = range(100, 110)


def rayleigh(rng, rows, columns):
    return rng.normal(scale=0.5**0.5, size=(rows, 2 * columns)).view(complex)


def timed(function, *arguments, **settings):
    began = time.process_time()
    answer = function(*arguments, **settings)
    if answer.status != "converged":
        print(answer)
    return answer, time.process_time() - began


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def link(seed, users, elements, direct, snr_db=10):
    rng, gain = np.random.default_rng(seed), 10 ** (snr_db / 20)
    from_surface = gain * rayleigh(rng, users, elements) / elements**0.5
    return rayleigh(rng, elements, users), from_surface, direct * gain * rayleigh(rng, users, users)


def ris():
    for bits, elements in ((1, 8), (2, 4)):
        links = [link(seed, 2, elements, direct) for seed in SEEDS for direct in (0, 1)]
        shares = [configure(*one, bits=bits).sum_rate / exhaustive(one, bits) for one in links]
        row(bits, elements, f"least {min(shares):.2%}", f"mean {np.mean(shares):.2%}")
    for users, elements, direct in ((4, 32, True), (4, 32, False), (8, 128, False)):
        figures = []
        for seed in SEEDS[: 10 if users == 4 else 3]:
            paths = link(seed, users, elements, direct)
            free, seconds = timed(configure, *paths)
            figures.append([free.sum_rate, seconds])
            for bits in (2, 1):
                design, seconds = timed(configure, *paths, bits=bits)
                figures[-1] += [design.sum_rate, rounded(paths, free, bits, 1000), seconds]
        row(users, elements, direct, *(f"{mean:.2f}" for mean in np.mean(figures, 0)))


def multicast():
    from relaxation import sdr_bound

    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    cases = (8, [2, 2], 10), (8, [2, 2], 30), (8, [4, 4, 4], 10), (4, [1, 2, 5], 20), (8, [16], 10)
    for tx, sizes, snr_db in cases:
        groups, figures = np.repeat(range(len(sizes)), sizes), []
        for seed in SEEDS:
            h = rayleigh(np.random.default_rng(seed), len(groups), tx) * 10 ** (snr_db / 20)
            design, seconds = timed(beamform, h, groups)
            figures.append((design.min_sinr / sdr_bound(h, groups, design.min_sinr), seconds))
        shares, seconds = np.transpose(figures)
        row(
            tx,
            sizes,
            snr_db,
            f"{shares.mean():.1%}",
            f"{shares.min():.1%}",
            f"{seconds.mean():.1f}",
        )


def volmin():
    for rank, concentration in ((5, 0.2), (10, 0.2), (5, 1.0)):
        for snr_db in (None, 40, 20):
            figures = []
            for seed in SEEDS:
                vertices, weights, data = plant(seed, 30, rank, 1000, concentration, 0.8, snr_db)
                found, seconds = timed(factorize, data, rank)
                enclosing = factorize(data, rank, noise=0, starts=1).vertices
                rivals = found.vertices, enclosing, data @ np.linalg.pinv(weights)
                figures.append([*(error(vertices, one) for one in rivals), seconds])
            row(rank, concentration, snr_db, *(f"{mean:.2g}" for mean in np.mean(figures, 0)))


if __name__ == "__main__":
    {"ris": ris, "multicast": multicast, "volmin": volmin}[sys.argv[1]]()
