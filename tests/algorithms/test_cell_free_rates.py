"""`cell_free_rates` against its closed form and the other rate functions."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import mcpgym

RNG = np.random.default_rng(0)
H = 3 * RNG.normal(size=(8, 5, 2)) @ [1, 1j]
ROOTS = RNG.normal(size=(4, 5, 2, 2, 2)) @ [0.5, 0.5j]
E = ROOTS @ ROOTS.conj().swapaxes(2, 3)
BITS = np.array([[np.inf, 0, 2, 0, 1], [4, 0, 0, 0.5, 0], [0, 3, 0, np.inf, 0], [0, 8, 6, 0, 0]])
POWER = np.array([1, 0.5, 0.1, 0.8, 0.3])
COMBINERS = ["mmse", "partial_mmse", "mr"]


def rates(estimate=H, bits=BITS, **changes):
    options = {"error_covariance": E, "power": POWER, "antennas": 2} | changes
    return mcpgym.cell_free_rates(estimate, bits, **options)


def test_mmse_is_the_closed_form():
    R = (H * POWER) @ H.conj().T + block_diag(*np.einsum("u,buij->bij", POWER, E)) + np.eye(8)
    for user, found in enumerate(rates()):
        bits = BITS[:, user].repeat(2)
        on, h = R[bits > 0][:, bits > 0], H[bits > 0, user]
        on = on + np.diag(on.diagonal() / (2 ** bits[bits > 0] - 1))
        share = POWER[user] * np.vdot(h, np.linalg.solve(on, h)).real
        assert found == pytest.approx(-np.log2(1 - share))


def test_an_exact_estimate_earns_the_rates_of_the_other_functions():
    assert np.allclose(mcpgym.cell_free_rates(H, np.inf), mcpgym.user_rates(mcpgym.lmmse(H), H))
    matched = mcpgym.cell_free_rates(H, np.inf, combiner="mr")
    assert np.allclose(matched, mcpgym.user_rates(H.conj().T, H))
    serving, between = [0, 1, 1, 3, 2], np.where(np.eye(4), np.inf, BITS[:, :4])
    quantised = mcpgym.quantised_lmmse(H, between, antennas=2, serving=serving)
    assert np.allclose(mcpgym.cell_free_rates(H, between[serving].T, antennas=2), quantised.rates)


def test_mmse_is_the_best_and_partial_mmse_equals_it_when_all_share_a_site():
    assert (rates() > rates(combiner="partial_mmse")).all() and (
        rates() > rates(combiner="mr")
    ).all()
    assert np.allclose(rates(bits=3, combiner="partial_mmse"), rates(bits=3))


@pytest.mark.parametrize("combiner", COMBINERS)
def test_a_user_without_links_or_power_gets_nothing(combiner):
    bits = BITS.copy()
    bits[:, 0] = 0
    found = rates(bits=bits, power=[1, 0, 1, 1, 1], combiner=combiner)
    others = [0, 2, 3, 4]
    alone = rates(
        H[:, others], bits[:, others], error_covariance=E[:, others], power=1, combiner=combiner
    )
    assert found[0] == found[1] == 0 and np.allclose(found[others], alone) and alone[1:].all()


@pytest.mark.parametrize("combiner", COMBINERS)
def test_a_very_strong_user_keeps_its_digits(combiner):
    found = mcpgym.cell_free_rates([[1e7]], np.inf, combiner=combiner)
    assert found[0] == pytest.approx(np.log2(1 + 1e14), abs=1e-12)


def test_a_singular_covariance_passes_in_single_precision():
    singular = ROOTS[..., :1] @ ROOTS[..., :1].conj().swapaxes(2, 3)
    rounded = rates(error_covariance=singular.astype(np.complex64))
    assert np.allclose(rounded, rates(error_covariance=singular))


def spoiled(matrix):
    result = E.copy()
    result[2, 3] = matrix
    return {"error_covariance": result}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": H[None]}, r"estimate has shape \(1, 8, 5\); give a matrix"),
        ({"estimate": H * np.nan}, r"estimate\[0, 0\] is .* give finite"),
        ({"antennas": 3}, "antennas=3 does not divide"),
        ({"bits": BITS.T}, r"bits has shape \(5, 4\); .* \(4, 5\)"),
        ({"bits": -1}, "bits holds -1"),
        ({"bits": BITS > 0}, "bits holds bool values; .*inf"),
        ({"power": [1, 1]}, r"power has shape \(2,\)"),
        ({"power": 100}, "power holds 100; give shares"),
        ({"combiner": "zf"}, "combiner='zf' is unknown"),
        ({"error_covariance": E[0]}, r"shape \(5, 2, 2\); give the shape \(4, 5, 2, 2\)"),
        ({"error_covariance": "none"}, "error_covariance must be a numeric array"),
        (spoiled(np.inf), r"error_covariance\[2, 3, 0, 0\] is .* give finite"),
        (spoiled([[1, 1j], [1j, 1]]), r"error_covariance\[2, 3\] is not Hermitian; give"),
        (spoiled([[1, 2], [2, 1]]), r"\[2, 3\] is not positive semidefinite: .* -1; give"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rates(**changes)
