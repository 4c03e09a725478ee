import attrs
import numpy as np
import pytest

from draws import gaussian
from links import Nearest
from pdd import InputError
from pdd_blocks import Masked
from pdd_precoding import evaluate, precode

RNG = np.random.default_rng(5)
H = gaussian(RNG, 3, 4, 12)
V_RF, U_RF = np.exp(1j * RNG.uniform(0, 7, (12, 6))), np.exp(1j * RNG.uniform(0, 7, (3, 4, 2)))
V_BB = gaussian(RNG, 3, 6, 2)
V_BB /= np.linalg.norm(V_RF @ V_BB)
BARE = {"v_rf": V_RF, "v_bb": V_BB, "u_rf": U_RF}


def textbook_rates(h, x, u_rf, noise):
    rates = []
    for k, u in enumerate(u_rf):
        heard = u.conj().T @ h[k] @ x
        covariances = heard @ heard.conj().swapaxes(1, 2)
        total = covariances.sum(0) + noise[k] * u.conj().T @ u
        rates.append(np.log2((np.linalg.det(total) / np.linalg.det(total - covariances[k])).real))
    return rates


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"v_bb": np.hstack(V_BB)},
        {"v_bb": np.moveaxis(V_BB, 0, 2), "u_rf": np.moveaxis(U_RF, 0, 2)},
        {"v_rf": None, "v_bb": V_RF @ V_BB},
        {name: values.astype(np.complex64) for name, values in BARE.items()},
    ],
)
def test_another_tools_matrices_get_the_textbook_rate(change):
    result = evaluate(BARE | change, H, noise=[1, 0.5, 0.1], weights=[1, 0, 0])
    assert result.user_rates == pytest.approx(textbook_rates(H, V_RF @ V_BB, U_RF, [1, 0.5, 0.1]))
    assert result.feasible
    assert result.weighted_rate == result.user_rates[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"v_bb": 2 * V_BB}, {}, "power of 4, above the budget of 1"),
        ({"v_rf": V_RF / 2}, {}, "v_rf has 72 of 72 entries not of modulus 1 (they have 0.5"),
        ({"u_rf": U_RF * [1, 0]}, {}, "u_rf has 12 of 24 entries not of modulus 1"),
        ({}, {"rx_bits": 16}, "off the 16-bit grid"),
        ({}, {"connection": "subarray"}, "60 of 72 entries not zero"),
    ],
)
def test_infeasibility_is_reported_and_not_mended(change, options, message):
    matrices = BARE | change
    result = evaluate(matrices, H, **options)
    assert not result.feasible
    assert message in result.violations[0]
    if "u_rf" not in change:
        x = matrices["v_rf"] @ matrices["v_bb"]
        assert result.user_rates == pytest.approx(textbook_rates(H, x, U_RF, [1, 1, 1]))


@pytest.mark.parametrize(
    "settings",
    [
        {"bits": 2, "connection": "subarray", "power": 5, "noise": [1, 2, 3]},
        {"method": "digital", "bits": 1, "snr_db": 10},
        {"tx_handler": "subarray"},
        {"rx_handler": Masked([[1], [0], [1], [1]])},
    ],
)
def test_a_design_scores_its_own_rate(settings):
    design = precode(H, effort="quick", **settings)
    result = evaluate(design, H)
    assert result.user_rates == pytest.approx(design.user_rates)
    assert result.violations == ()


def test_other_channels_and_other_noise():
    design = precode(H + 0.3 * gaussian(RNG, *H.shape), power=4, bits=3, effort="quick")
    expected = textbook_rates(H, design.v_rf @ design.v_bb, design.u_rf, [0.4] * 3)
    assert evaluate(design, H, noise=0.4).user_rates == pytest.approx(expected)
    assert evaluate(design, H, snr_db=10).user_rates == pytest.approx(expected)
    assert not evaluate(attrs.evolve(design, v_rf=design.v_rf * np.exp(0.1j)), H).feasible
    assert "only 50%" in evaluate(design, H, power=8).notes[0]


def test_wideband():
    h, axes = np.stack([H, 2 * H]), "subcarrier,user,rx,tx"
    design = precode(h, axes=axes, effort="quick", power=2)
    result = evaluate(design, h, axes=axes)
    assert (result.sum_rate, result.power) == pytest.approx((design.sum_rate, 2))
    flat = np.mean([evaluate(BARE, tone).sum_rate for tone in h])
    assert evaluate(BARE, h, axes=axes).sum_rate == pytest.approx(flat)
    with pytest.raises(InputError, match="v_bb has shape"):
        evaluate(design, H)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (BARE | {"v_rf": V_RF.T}, r"v_rf has shape \(6, 12\)"),
        (BARE | {"v_bb": V_BB[:2]}, r"must be \(3, 6, streams\)"),
        (BARE | {"u_rf": U_RF * np.nan}, "u_rf has NaN"),
        (BARE | {"v_bb": V_BB * 1e300}, "overflows"),
        ({"v_rf": V_RF, "v_bb": V_BB, "U_RF": U_RF}, "U_RF"),
        ([BARE], "must be one Design"),
    ],
)
def test_refusals(design, message):
    with pytest.raises(InputError, match=message):
        evaluate(design, H)


@pytest.mark.parametrize("scale", [1e-9, 1, 3j, 1e9])
@pytest.mark.parametrize("values", [[0, 1], [1, 0.85j, -0.6], [2, -2]])
def test_listed_values_are_checked_at_any_scale(values, scale):
    values = scale * np.array(values)
    design = precode(H, tx_handler=values, rx_handler=values, connection="subarray", effort="quick")
    result = evaluate(design, H)
    assert (result.violations, result.notes) == ((), ())
    assert result.sum_rate == pytest.approx(design.sum_rate)
    v_rf = design.v_rf.copy()
    v_rf[0, 0] += 1e-4 * scale
    v_rf[0, 1] += 1e-4 * scale
    off, unwired = evaluate(attrs.evolve(design, v_rf=v_rf, v_bb=design.v_bb / 2), H).violations
    assert "1 of 36 entries off the handler's values (by up to" in off
    assert "1 of 36 entries not zero where there is no connection" in unwired
    bare = {"v_rf": design.v_rf / 4, "v_bb": design.v_bb * 4}
    (scaled,) = evaluate(bare, H, tx_handler=values, connection="subarray").violations
    assert "0.25 times those" in scaled


def test_a_handler_object_is_checked_only_when_it_is_given_again():
    design = precode(H, tx_handler=Nearest([2, 1.5j, -1]), effort="quick")
    result = evaluate(design, H)
    assert result.feasible
    assert "Nearest were not checked" in result.notes[0]
    assert evaluate(design, H, tx_handler=Nearest([2, 1.5j, -1])).notes == ()
    assert not evaluate(design, H, tx_handler=Nearest([2, -1])).feasible


def test_a_list_replaces_the_bits_of_a_design():
    design = precode(H, bits=1, effort="quick")
    assert evaluate(design, H, tx_handler=[-1, 0, 1]).feasible
    with pytest.raises(InputError, match="sets its own phases"):
        evaluate(design, H, tx_handler=[-1, 0, 1], bits=1)
