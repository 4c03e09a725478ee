"""Random combinations of goals, limits, hardware and channels, judged from the matrices."""

import autograd.numpy as anp
import numpy as np
import pytest

from draws import gaussian
from judge import antenna_powers, assert_honest, precoders
from pdd_precoding import precode


def soft_rates(link):
    return anp.sum(anp.log(1 + link.rates))


def drawn(seed):
    """Channels, and arguments that go together."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def sometimes(chance):
        return rng.random() < chance

    users, rx, tx, tones, samples = pick(1, 2, 2, 3), pick(1, 2), 8, pick(0, 0, 3), pick(0, 0, 0, 2)
    power, noise = pick((1.0, 1.0), (10.0, 1.0), (40.0, 1e-12), (1e-3, 1e-5))
    h = gaussian(rng, users, rx, tx) + 0.3 * gaussian(rng, samples or 1, tones or 1, users, rx, tx)
    h *= np.sqrt(noise / power) * 10 ** rng.uniform(-0.5, 0.5, (users, 1, 1))
    sizes = [rx] * users
    if ragged := rx > 1 and users > 1 and sometimes(0.25):
        sizes[0] = 1
        h = [[[one[:n] for one, n in zip(t, sizes, strict=True)] for t in s] for s in h]
    h = [s if tones else s[0] for s in h]
    h = h if samples else h[0]
    asked = {
        "axes": "sample," * bool(samples) + "subcarrier," * bool(tones) + "user,rx,tx",
        "power": power,
        "noise": noise,
        "seed": seed,
        "method": pick("pdd", "pdd", "pdd", "digital"),
        "goal": pick(
            *("sum-rate", "sum-rate", "max-min", "proportional-fair", "least-power"),
            *(f"energy-efficiency:circuit={power}", "sensing:weight=3,angles=-30/20", soft_rates),
        ),
    }
    counts = [int(rng.integers(k == 0, min(size, 4 // users) + 1)) for k, size in enumerate(sizes)]
    asked["streams"] = streams = pick(1, 1, counts, "auto")
    served = np.array(counts) > 0 if streams is counts else np.ones(users)
    asked["tx_rf"] = pick(
        *(n for n in (1, 2, 4) if n >= (sum(counts) if streams is counts else users))
    )
    asked["rx_rf"] = max(counts) if streams is counts else pick(1, rx)
    if sometimes(0.3):
        asked["weights"] = rng.uniform(0.5, 2, users)
    if asked["goal"] == "least-power" or sometimes(0.3):
        asked["min_rate"] = pick(0.3, 0.3, 1.0, 12.0) * rng.uniform(0.5, 1, users) * served
    if sometimes(0.3):
        asked["antenna_power"] = power / tx * pick(1.0, 0.3, rng.uniform(0.5, 2, tx))
    if sometimes(0.15):
        asked["below_zero"] = lambda link: link.power - 0.5 * power
    network = pick("full", "full", "subarray", "dynamic", "dft", "codebook", "values")
    if network in ("dft", "codebook", "values"):
        own = {"codebook": gaussian(rng, tx, 6), "values": [1, 0.8j, -0.6]}
        asked["tx_handler"] = own.get(network, network)
    else:
        asked |= {"connection": network, "bits": pick(None, None, 1, 3)}
    if not ragged and "bits" in asked and sometimes(0.2):
        asked["rx_connection"] = pick("subarray", "dynamic")
    elif not ragged and not asked.get("bits") and sometimes(0.15):
        asked["rx_handler"] = "dft"
    if tones and network in ("full", "subarray", "values") and sometimes(0.6):
        band = np.linspace(95e9, 105e9, tones)
        asked |= {"delays": pick(1, 2), "max_delay": pick(1e-11, 2e-10), "frequencies": band}
    return h if ragged else np.array(h), asked


@pytest.mark.parametrize("seed", [204, 310])
def test_floors_that_a_design_without_them_passes_are_met(seed):
    h, asked = drawn(seed)
    goal = asked.pop("goal")
    asked = {name: one for name, one in asked.items() if name not in ("below_zero", "min_rate")}
    rates = precode(h, **asked).user_rates
    goal = goal if isinstance(goal, str) and ":" not in goal else "sum-rate"
    assert precode(h, goal=goal, min_rate=0.9 * rates * (rates > 1e-3), **asked).short_users == []


@pytest.mark.parametrize("seed", [*range(22), 1070, 3008, 6147])
def test_any_combination_keeps_its_promises(seed):
    h, asked = drawn(seed)
    design = precode(h, **asked)
    assert_honest(design, h, **asked)
    if "below_zero" in asked and design.status != "infeasible":
        spent = antenna_powers(precoders(design, asked.get("frequencies"))).sum()
        assert spent <= 0.5 * asked["power"] * (1 + 1e-5)
