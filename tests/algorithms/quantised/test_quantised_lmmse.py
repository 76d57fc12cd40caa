"""Quantised LMMSE, against simulated symbols and closed forms."""

import numpy as np
import pytest

import mcpgym

SERVING = np.array([0, 0, 2, 1, 2])
BITS = np.array([[0, 2, np.inf], [0, 0, 4], [1, 0, 0]])


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def arriving(y, power, site, rng):
    """The samples (antennas, symbols) as they reach a site; zeros where it has no link."""
    bits = np.where(np.arange(3) == site, np.inf, BITS[site]).repeat(2)[:, None]
    noise = np.sqrt(power / np.where(bits > 0, 2**bits - 1, 1)) * normal(rng, *y.shape)
    return (y + noise) * (bits > 0)


@pytest.mark.parametrize("error_power", [0, 2.5])
def test_the_sinr_is_that_of_simulated_symbols(error_power):
    rng = np.random.default_rng(0)
    known = 3 * normal(rng, 6, 5)
    H = known + np.sqrt(error_power / 5) * normal(rng, 6, 5)
    found = mcpgym.quantised_lmmse(
        H, BITS, antennas=2, serving=SERVING, H_known=known, error_power=error_power
    )
    x = normal(rng, 5, 100_000)
    y = H @ x + normal(rng, 6, x.shape[1])
    power = np.mean(abs(y) ** 2, axis=1, keepdims=True)
    for user, site in enumerate(SERVING):
        estimate = found.W[user] @ arriving(y, power, site, rng)
        gain = np.mean(estimate * x[user].conj())
        sinr = abs(gain) ** 2 / np.mean(abs(estimate - gain * x[user]) ** 2)
        assert sinr == pytest.approx(found.sinr[user], rel=0.03)
        assert np.mean(abs(estimate - x[user]) ** 2) == pytest.approx(found.mse[user], rel=0.03)


def test_the_weights_are_least_squares_over_symbols_and_estimation_errors():
    rng, symbols = np.random.default_rng(1), 200_000
    known, x = 2 * normal(rng, 6, 5), normal(rng, 5, symbols)
    H = known + np.sqrt(3 / 5) * normal(rng, symbols, 6, 5)
    y = np.einsum("tau,ut->at", H, x) + normal(rng, 6, symbols)
    power = np.mean(abs(y) ** 2, axis=1, keepdims=True)
    W = mcpgym.quantised_lmmse(known, BITS, antennas=2, serving=SERVING, error_power=3).W
    for user, site in enumerate(SERVING):
        fitted = np.linalg.lstsq(arriving(y, power, site, rng).T, x[user])[0]
        np.testing.assert_allclose(W[user], fitted, atol=3e-3)


def test_the_extremes_are_no_and_full_cooperation_and_bits_only_help():
    H = 5 * normal(np.random.default_rng(2), 4, 4)
    found = [mcpgym.quantised_lmmse(H, bits) for bits in (0, 1, 3, 8, 5000, np.inf)]
    np.testing.assert_allclose(found[0].W, mcpgym.sparse_lmmse(H, np.inf).W)
    np.testing.assert_allclose(found[-1].W, mcpgym.lmmse(H))
    assert (np.diff([one.rates for one in found], axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bits": np.ones((3, 2))}, r"bits has shape \(3, 2\)"),
        ({"bits": -1}, "bits holds -1"),
        ({"bits": np.nan}, "bits holds nan"),
        ({"bits": "8"}, "give real numbers"),
        ({"bits": 8, "H_known": np.eye(2)}, r"H_known has shape \(2, 2\)"),
        ({"bits": 8, "error_power": np.inf}, "finite"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mcpgym.quantised_lmmse(np.eye(3), **arguments)
