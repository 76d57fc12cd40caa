"""Against one case that the code of the cell-free book computed."""

import numpy as np
import pytest
from radio_tools import matrices

import mcpgym
from mcpgym.radio.pilots import Pilots, assign_pilots, dcc_sites
from mcpgym.radio.scattering import LocalScattering
from mcpgym.radio.sources import Intervals
from mcpgym.radio.square import Square


@pytest.fixture(scope="module")
def book(shared_data):
    with np.load(shared_data / "cell_free_book.npz") as arrays:
        return dict(arrays) | {"gains": 10 ** (arrays["gain_db"] / 10)}


@pytest.fixture(scope="module")
def correlation(book):
    square = Square(book["sites_m"], np.zeros(2), 1000.0, True, 1.0)
    return LocalScattering(2, 15.0, 10.0).correlation(*square.offsets(book["users_m"]))


def test_correlation_follows_from_the_positions(book, correlation):
    expected = book["correlation"] / book["gains"][..., None, None]
    assert np.abs(matrices(correlation) - expected).max() < 1e-8


def test_pilots_and_dcc_sets_follow_from_the_gains(book):
    masters = book["gains"].argmax(axis=0)
    pilot = assign_pilots(book["gains"], masters, 3)
    assert np.array_equal(masters, book["master"]) and np.array_equal(pilot, book["pilot"])
    assert np.array_equal(dcc_sites(book["gains"], masters, pilot), book["dcc"])


def test_error_covariances_follow_from_positions_and_gains(book, correlation):
    H, amplitude = np.ascontiguousarray(book["H"][:1]), np.sqrt(book["gains"], order="C")
    truth = Intervals(H, amplitude[None], book["master"][None], None, correlation[None])
    known = Pilots(np.random.SeedSequence(0), 3, 200, 2).of(truth)
    assert np.allclose(known.error_covariance[0], book["error_covariance"], rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    ("name", "sites", "combiner"),
    [
        ("mmse_all", "all", "mmse"),
        ("mmse_dcc", "dcc", "mmse"),
        ("small_cell", "master", "mmse"),
        ("partial_mmse", "dcc", "partial_mmse"),
        ("mr", "dcc", "mr"),
    ],
)
def test_rates_follow_from_the_estimates(book, name, sites, combiner):
    linked = {"all": True, "dcc": book["dcc"], "master": np.arange(36)[:, None] == book["master"]}
    options = {"error_covariance": book["error_covariance"], "antennas": 2, "combiner": combiner}
    bits = np.where(linked[sites], np.inf, 0)
    rates = [mcpgym.cell_free_rates(estimate, bits, **options) for estimate in book["estimate"]]
    assert np.abs((1 - 3 / 200) * np.mean(rates, axis=0) - book[f"rate_{name}"]).max() < 1e-8
