import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from protocol_reference import chain_graph, hexagon
from scipy.spatial import distance_matrix

from mcpgym.algorithms.decentralized.graph import communication_graph
from mcpgym.algorithms.decentralized.messages import Messages, tree_max


@pytest.mark.parametrize("rings", [0, 1, 2, 4])
def test_hexagonal_cells_talk_to_those_that_share_a_side(rings):
    sites_m = hexagon(rings)
    graph = communication_graph(len(sites_m), sites_m, None)
    assert np.array_equal(graph.adjacency, np.isclose(distance_matrix(sites_m, sites_m), 866))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 25), st.booleans())
def test_default_graphs_are_connected_and_all_reduces_are_exact(seed, n_sites, positions):
    rng = np.random.default_rng(seed)
    # Few distinct values: sectors share a mast, distances tie and most couplings are zero.
    sites_m = 100.0 * rng.integers(4, size=(n_sites, 2)) ** 3 if positions else None
    coupling = rng.random((n_sites, n_sites)) * (rng.random((n_sites, n_sites)) < 0.05)
    graph = communication_graph(n_sites, sites_m, coupling + coupling.T)
    parent, order = graph.tree
    assert graph.adjacency[order[1:], parent[order[1:]]].all()
    values = rng.normal(size=(n_sites, 3))
    np.testing.assert_allclose(Messages(graph).total(values), values.sum(axis=0))
    assert tree_max(values[:, 0].copy(), graph.tree) == values[:, 0].max()


def test_without_positions_strong_couplings_become_edges():
    distances = distance_matrix(*[np.arange(12.0)[:, None]] * 2)
    graph = communication_graph(12, None, np.exp(-30 * distances))
    assert graph.adjacency[distances == 1].all()
    assert not graph.adjacency[distances > 3].any()


def test_a_disconnected_graph_is_refused_with_its_components():
    with pytest.raises(ValueError, match=r"3 components are the sites \[0, 3\], \[1, 2\], \[4\]"):
        communication_graph(5, None, None, [(0, 3), (2, 1)])


def test_averaging_spreads_one_hop_a_round_and_tends_to_the_sum():
    messages, shares = Messages(chain_graph(6)), np.eye(6)[:, :1]
    assert np.flatnonzero(messages.averaged(shares, 2)).tolist() == [0, 1, 2]
    assert messages.scalars == 2 * 10
    np.testing.assert_allclose(messages.averaged(shares, 400), 1)


def test_all_reduces_and_relays_are_paid_by_the_edge():
    messages = Messages(chain_graph(6))
    messages.total(np.ones((6, 4)))
    assert messages.scalars == 4 * 2 * 5
    needs = np.eye(6, dtype=bool)
    needs[0, 3] = True
    assert messages.relay_cost(needs) == 3
    needs[5] = True
    assert messages.relay_cost(needs) == 3 + 5
