import itertools

import forward_reference as reference
import numpy as np
import pytest
from forward_reference import achieved_rate, cellular
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpgym.algorithms.forward.exhaustive import best_sum_rates
from mcpgym.algorithms.forward.priced import priced_links
from mcpgym.algorithms.forward.selection import forward_selection
from mcpgym.algorithms.forward.tableau import new_tableau
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.schemes.forward import Forward
from mcpgym.algorithms.schemes.interface import KnownChannels, new_jobs


def sources_of(W, antennas, serving):
    sites = W.shape[1] // antennas
    return [set(np.nonzero(W[serving == b])[1] // antennas) for b in range(sites)]


def interval(H, antennas, serving, price, n_clusters, seed=0):
    unused = np.zeros((1, 0, 0))
    channels = KnownChannels(
        np.array([H]), antennas, np.array([serving]), np.array([seed]), unused + 0j, unused
    )
    jobs = new_jobs(channels, np.array([0]), np.full((1, 1), float(price)), np.array([n_clusters]))
    jobs.W[:], jobs.clusters[:] = np.nan, -7
    Forward().solve_jobs(channels, jobs, [None], 1)
    assert jobs.reports["converged"].all()
    return jobs.W[0], jobs.clusters[0]


def exact_rate(H, antennas, serving, sources):
    return sum(reference.rate_from(H, antennas, s, serving == b) for b, s in enumerate(sources))


CASES = [(1, -10), (1, 12), (1, 40), (2, 40), (4, 40)]
PARTITIONS = [np.arange(5), np.array([0, 1, 0, 2, 3])]


@pytest.mark.parametrize(("antennas", "snr_db"), CASES)
def test_a_price_gives_the_choices_of_the_plain_search(antennas, snr_db):
    for seed, clusters in enumerate(PARTITIONS):
        H, serving = cellular(seed, 5, antennas, snr_db)
        solution = forward_selection(H, antennas=antennas, clusters=clusters, price=0.1)
        expected = reference.forward(H, antennas, serving, clusters, price=0.1)
        assert solution.converged
        assert sources_of(solution.W, antennas, serving) == expected
        rate = exact_rate(H, antennas, serving, expected)
        assert achieved_rate(solution.W, H) == pytest.approx(rate, abs=1e-8)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("prices", [[0, 0.05, np.inf, 1, 0.3], [0, np.inf, np.inf, 0, 0]])
def test_each_site_chooses_by_its_own_price(prices, antennas):
    for seed, clusters in enumerate(PARTITIONS):
        H, serving = cellular(seed, 5, antennas, 25)
        W = np.full(H.T.shape, np.nan, complex)
        tableau = new_tableau(H, antennas)
        assert priced_links(tableau, H, serving, clusters, np.array(prices), W)[1]
        for site, price in enumerate(prices):
            common = forward_selection(H, antennas=antennas, clusters=clusters, price=price)
            np.testing.assert_allclose(W[serving == site], common.W[serving == site], rtol=1e-10)


def test_drops_and_swaps_are_those_of_the_plain_search():
    revised = 0
    for seed in range(8):
        H, serving = cellular(seed, 7, snr_db=25)
        solution = forward_selection(H, price=0.25)
        expected = reference.forward(H, 1, serving, np.arange(7), price=0.25)
        assert sources_of(solution.W, 1, serving) == expected
        revised += solution.iterations > solution.inter_links
    assert revised


@pytest.mark.parametrize("limits", [{"links": 7}, {"links": 4, "price": 0.3}])
@pytest.mark.parametrize(("antennas", "snr_db"), CASES)
def test_a_budget_does_at_least_as_well_as_the_plain_search(limits, antennas, snr_db):
    price = limits.get("price", 0)
    for seed, clusters in enumerate(PARTITIONS):
        H, serving = cellular(seed, 5, antennas, snr_db)
        solution = forward_selection(H, antennas=antennas, clusters=clusters, **limits)
        assert solution.converged and solution.inter_links <= limits["links"]
        ours = sources_of(solution.W, antennas, serving)
        plain = reference.forward(H, antennas, serving, clusters, **limits)
        rates = [exact_rate(H, antennas, serving, sources) for sources in (ours, plain)]
        assert achieved_rate(solution.W, H) == pytest.approx(rates[0], abs=1e-8)
        extra_links = sum(map(len, ours)) - sum(map(len, plain))
        assert rates[0] - price * extra_links > rates[1] - 1e-8


@pytest.mark.parametrize("serving", [None, [3] * 14])
def test_no_single_change_improves_a_budget(serving):
    for seed in range(4):
        H, sites = cellular(seed, 14, snr_db=30, serving=serving)
        solution = forward_selection(H, links=11, serving=sites)
        sources = [s | {b} for b, s in enumerate(sources_of(solution.W, 1, sites))]
        assert solution.inter_links == 11
        assert reference.best_move(H, 1, sites, np.arange(14), sources, links=11)[0] < 1e-6


def test_exhaustive_search_equals_trying_every_set_of_links():
    H, serving = cellular(0, 3, 2, serving=[0, 0, 2, 0, 1])
    pairs = list(itertools.permutations(range(3), 2))
    for links, best in enumerate(best_sum_rates(Problem(H, 2, serving))):
        rates = [
            sum(
                reference.rate_from(H, 2, [b] + [j for i, j in used if i == b], serving == b)
                for b in range(3)
            )
            for used in itertools.combinations(pairs, links)
        ]
        assert best == pytest.approx(max(rates))


@pytest.mark.parametrize("antennas", [1, 2])
def test_is_close_to_the_optimum_on_seven_cells(antennas):
    gaps = []
    for seed in range(10):
        H, serving = cellular(seed, 7, antennas)
        best = best_sum_rates(Problem(H, antennas, serving))
        for links in (0, 1, 3, 7, 14, 28, 42):
            solution = forward_selection(H, links=links, antennas=antennas)
            assert solution.inter_links == links
            gaps.append(1 - achieved_rate(solution.W, H) / best[links])
    assert min(gaps) > -1e-9
    assert np.mean(gaps) < 0.001
    assert np.median(gaps) < 1e-9


@pytest.mark.parametrize("limits", [{"price": 0}, {"links": 10**30}])
def test_free_links_give_the_lmmse(limits):
    H, _ = cellular(1, 6, 2)
    expected = np.linalg.solve(H.conj().T @ H + np.eye(12), H.conj().T)
    np.testing.assert_allclose(forward_selection(H, antennas=2, **limits).W, expected, atol=1e-9)


@pytest.mark.parametrize("limits", [{"price": np.inf}, {"price": 1e6}, {"links": 0}])
def test_given_clusters_are_free(limits):
    H, serving = cellular(2, 5)
    solution = forward_selection(H, clusters=[4, 9, 4, 4, 9], **limits)
    assert (solution.inter_links, solution.intra_links) == (0, 8)
    assert solution.clusters.tolist() == [0, 1, 0, 0, 1]
    expected = reference.partition_rate(H, 1, serving, solution.clusters)
    assert achieved_rate(solution.W, H) == pytest.approx(expected)


def test_silent_channels_and_twin_sites_are_valid():
    assert not forward_selection(np.zeros((3, 3)), links=2).W.any()
    H, _ = cellular(3, 6, snr_db=60)
    H[1], H[:, 2], H[4] = 0, 0, H[3]
    for limits in ({"links": 11}, {"price": 1e-4}):
        solution = forward_selection(H, **limits)
        assert solution.converged and np.isfinite(solution.W).all()
        assert not solution.W[2].any() and not solution.W[:, 1].any()


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 2**62),
    antennas=st.integers(1, 3),
    serving=st.lists(st.integers(0, 6), min_size=1, max_size=12),
    snr_db=st.sampled_from([-10, 12, 40]),
    price=st.sampled_from([0.0, 0.05, 1.0, np.inf]),
    n_clusters=st.integers(1, 7),
)
def test_interval_is_a_balanced_local_optimum(seed, antennas, serving, snr_db, price, n_clusters):
    H, serving = cellular(seed, 7, antennas, snr_db, serving)
    W, clusters = interval(H, antennas, serving, price, n_clusters, seed)
    sizes = np.bincount(clusters)
    assert list(dict.fromkeys(clusters)) == list(range(n_clusters))
    assert np.ptp(sizes) <= 1
    assert (clusters == interval(H, antennas, serving, 0.3, n_clusters, seed)[1]).all()

    rate = reference.partition_rate(H, antennas, serving, clusters)
    for i, j in itertools.permutations(range(7), 2):
        changed = clusters.copy()
        changed[i] = clusters[j]
        if sizes[clusters[i]] > sizes[clusters[j]]:
            assert reference.partition_rate(H, antennas, serving, changed) < rate + 1e-5
        if clusters[i] < clusters[j]:
            changed[j] = clusters[i]
            assert reference.partition_rate(H, antennas, serving, changed) < rate + 1e-5

    alone = forward_selection(H, price=price, antennas=antennas, serving=serving, clusters=clusters)
    np.testing.assert_allclose(W, alone.W, atol=1e-10)
    paid = price * alone.inter_links if alone.inter_links else 0
    assert achieved_rate(W, H) - paid > rate - 1e-6


def test_products_of_many_small_errors_stay_in_range():
    H, serving = cellular(4, 60, 2, snr_db=80)
    W, clusters = interval(H, 2, serving, np.inf, 2)
    rate = reference.partition_rate(H, 2, serving, clusters)
    assert achieved_rate(W, H) == pytest.approx(rate)
    assert rate > reference.partition_rate(H, 2, serving, np.arange(60) % 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give links"),
        ({"links": -1}, "links=-1"),
        ({"links": 2.5}, "links=2.5"),
        ({"price": np.nan}, "price=nan"),
        ({"price": -0.1}, "price=-0.1"),
        ({"links": 1, "clusters": [0, 1]}, "clusters has shape"),
        ({"links": 1, "serving": [0, 1, 3]}, r"serving\[2\]=3"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forward_selection(np.eye(3), **arguments)
