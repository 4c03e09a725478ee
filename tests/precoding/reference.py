"""Looks for hybrid designs that beat `digital`: python tests/precoding/reference.py COUNT SEED.

Each seed from SEED on makes one small system. The exit code is 1 if any design wins.
"""

import sys
import warnings

import numpy as np

from pdd_precoding import geometric_channel, precode

# Well above what either search leaves to gain, and below the last digit that a table shows.
MARGIN = 1e-5


def random_system(seed):
    """Channels, the link's settings, and two choices of RF chains."""
    rng = np.random.default_rng(seed)
    users, rx = int(rng.integers(2, 6)), int(rng.integers(1, 5))
    streams = int(rng.integers(1, min(rx, 3) + 1))
    tx = int(rng.integers(users * streams, 17))
    h = np.empty((users, rx, tx), complex)
    for k in range(users):
        kind = rng.choice(["rayleigh", "paths", "line of sight", "twin"])
        scatter = rng.normal(size=(rx, 2 * tx)).view(complex) / np.sqrt(2)
        rays = int(rng.integers(2, 8)) if kind == "paths" else 1
        h[k] = geometric_channel(users=1, rx=rx, tx=tx, paths=rays, seed=int(rng.integers(2**31)))
        if kind == "rayleigh":
            h[k] = scatter
        elif kind == "twin" and k:
            h[k] = h[rng.integers(k)] + rng.choice([0, 0.01, 0.1, 0.3]) * scatter
        elif kind == "line of sight":
            h[k] += rng.choice([0, 0.03]) * scatter
    if rng.random() < 0.3:
        h *= 10 ** rng.uniform(-1, 0, (users, 1, 1))
    link = {
        "streams": streams,
        "snr_db": rng.uniform(-30, 50),
        "weights": rng.uniform(0.2, 2, users) if rng.random() < 0.5 else np.ones(users),
    }
    if rng.random() < 0.1:
        h = h + 0.3 * abs(h).mean() * rng.normal(size=(2, users, rx, 2 * tx)).view(complex)
        link["axes"] = "subcarrier,user,rx,tx"
    fewest = {"tx_rf": users * streams, "rx_rf": streams}
    spare = {
        "tx_rf": int(rng.integers(users * streams, min(tx, 2 * users * streams - 1) + 1)),
        "rx_rf": int(rng.integers(streams, rx + 1)),
    }
    return h, link, [fewest, spare]


def lead_of_hybrid(seed):
    """By what share the best hybrid design's weighted rate is above that of `digital`."""
    h, link, chains = random_system(seed)
    # Another seed, or a design that is built from the digital one would only repeat it.
    designs = [precode(h, **link, **rf, seed=1 + n) for n, rf in enumerate(chains)]
    hybrid = max(design.user_rates @ link["weights"] for design in designs)
    return hybrid / (precode(h, **link, method="digital").user_rates @ link["weights"]) - 1


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "this link budget gives next to no rate")
    count, first = map(int, sys.argv[1:])
    leads = {seed: lead_of_hybrid(seed) for seed in range(first, first + count)}
    beaten = [seed for seed, lead in leads.items() if not lead <= MARGIN]
    for seed in beaten:
        print(f"seed {seed}: a hybrid design is {leads[seed]:.4%} above digital")
    print(f"{len(beaten)} of {count} beaten; the largest lead is {max(leads.values()):.1e}")
    sys.exit(bool(beaten))
