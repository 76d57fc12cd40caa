"""Traces and users' models behind the Radio."""

import copy

import numpy as np
import pytest
from radio_tools import distances, episode, make_radio

from mcpgym.traces.trace import ChannelTrace


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


class Model:
    n_sites, antennas, n_users = 3, 2, 4

    def episode(self, rng, steps):
        return ChannelTrace(rng.standard_normal((steps, 6, 4, 2)) @ [1, 1j], antennas=2)


def test_a_recorded_episode_replays_exactly_with_its_handovers():
    original = episode(make_radio(speed_kmh=120, handover_hysteresis_db=0), steps=100)
    radio = make_radio(trace=ChannelTrace(original.H, serving=original.serving))
    replayed = episode(radio, seed=9, steps=100)
    assert (replayed.H == original.H).all()
    assert (replayed.serving == original.serving).all()
    assert replayed.users_m is None and radio.layout.sites_m is None
    assert copy.deepcopy(radio).channel.trace is radio.channel.trace


def test_a_short_trace_truncates_and_repeats_its_last_interval():
    H = noise(5, 3, 3)
    radio = make_radio(trace=ChannelTrace(H))
    stream = radio.start(np.random.SeedSequence(0), 200)
    block = stream.next_block()
    assert stream.length == 5
    assert (H[[0, 1, 2, 3, 4, 4]] == block.H).all()
    assert block.H.flags.writeable and block.serving.flags.writeable


def test_episodes_are_chosen_by_index_or_evenly_by_seed():
    H = noise(4, 3, 2, 2)
    radio = make_radio(trace=ChannelTrace(H))
    assert all((episode(radio, 7, 3, index=i).H[:3] == H[i]).all() for i in range(4))
    firsts = np.array([episode(radio, seed, 3).H[0, 0, 0] for seed in range(200)])
    assert all(30 < np.count_nonzero(firsts == first) < 70 for first in H[:, 0, 0, 0])
    with pytest.raises(ValueError, match="episode=4 .* at most 3"):
        episode(radio, index=4)
    with pytest.raises(ValueError, match="channel.trace"):
        episode(make_radio(), index=0)


def test_all_of_a_long_recording_is_used():
    radio = make_radio(trace=ChannelTrace(np.arange(1, 36).reshape(35, 1, 1) + 0j))
    runs = {tuple(episode(radio, seed, 10).H.real.ravel()) for seed in range(30)}
    assert runs == {tuple(range(first, first + 11)) for first in (1, 11, 21)}


def test_gains_get_fading_for_a_whole_episode():
    gains = 10 ** np.random.default_rng(0).uniform(-2, 3, (10, 12))
    trace = ChannelTrace(gains, values="gains", antennas=2)
    scale = np.sqrt(gains).repeat(2, axis=0)
    f = episode(make_radio(trace=trace), steps=1000).H / scale
    assert len(f) == 1001
    assert np.mean(abs(f) ** 2) == pytest.approx(1, abs=0.03)
    assert np.mean(f[1:] * f[:-1].conj()) / np.mean(abs(f) ** 2) == pytest.approx(0.882, abs=0.005)
    np.testing.assert_allclose(episode(make_radio(trace=trace, fading=False)).H[1], scale)


def test_knowledge_of_a_trace_is_imperfect_in_proportion_to_each_links_gain():
    scale = 10 ** np.random.default_rng(0).uniform(-2, 2, (6, 8)).repeat(2, axis=0)
    trace = ChannelTrace(scale * noise(200, 12, 8), antennas=2)
    seen = episode(make_radio(trace=trace, csi_error=0.2, csi_delay_steps=2), steps=199)
    assert (seen.H == trace.H).all()
    error = np.mean(abs((seen.H[:-2] - seen.H_known[2:]) / scale) ** 2, axis=0)
    assert error.mean() == pytest.approx(0.2, rel=0.03)
    assert 0.13 < error.min() < error.max() < 0.27


def test_coupling_alone_recovers_the_grid():
    grid = make_radio()
    drops = np.array([episode(grid, seed, 8).H for seed in range(64)])
    radio = make_radio(trace=ChannelTrace(drops))
    assert (radio.layout.coupling == radio.layout.coupling.T).all()
    true_m = distances(grid.layout.sites_m, grid.layout.sites_m)
    assert (true_m[np.arange(19), radio.layout.coupling.argmax(axis=1)] < 900).all()
    drawn_m = distances(radio.layout.drawn_m, radio.layout.drawn_m)
    assert np.corrcoef(true_m.ravel(), drawn_m.ravel())[0, 1] > 0.95
    clusters = radio.layout.static_clusters()
    assert true_m[clusters[:, None] == clusters].max() < 1800


@pytest.mark.parametrize("H", [np.eye(1), np.eye(2), np.eye(5), np.ones((4, 2)), np.eye(6, 2)])
def test_degenerate_coupling_still_gives_a_map_and_clusters(H):
    radio = make_radio(trace=ChannelTrace(H + 0j))
    apart_m = distances(radio.layout.drawn_m, radio.layout.drawn_m)[~np.eye(len(H), dtype=bool)]
    assert radio.layout.drawn_m.shape == (len(H), 2)
    assert (apart_m > 100).all()
    for n_clusters in range(1, len(H) + 1):
        assert len(set(radio.layout.static_clusters(n_clusters))) == n_clusters


def test_positions_of_a_traces_sites():
    H, sectors = noise(2, 3, 3), [(0, 0), (0, 0), (900, 0)]
    radio = make_radio({"sites": sectors}, trace=ChannelTrace(H))
    assert (radio.layout.drawn_m == sectors).all()
    assert radio.layout.static_clusters(2).tolist() == [0, 0, 1]
    with pytest.raises(ValueError, match="2 positions, but the channel has 3 sites"):
        make_radio({"sites": sectors[1:]}, trace=ChannelTrace(H))
    with pytest.raises(ValueError, match="give only one"):
        make_radio({"sites": sectors[::-1]}, trace=ChannelTrace(H, sites_m=sectors))


def test_a_users_model_is_seeded_and_sized():
    radio = make_radio(model=Model(), csi_delay_steps=1)
    first, again, other = (episode(radio, seed, 12) for seed in (1, 1, 2))
    assert first.H.shape == (13, 6, 4)
    assert (first.H == again.H).all() and (first.H != other.H).all()
    assert (first.H_known[1:] == first.H[:-1]).all()
    assert radio.layout.coupling.shape == (3, 3)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"n_users": 5}, ValueError, "n_users=4, where 5"),
        ({"n_sites": 6, "antennas": 1}, ValueError, "antennas=2, where 1"),
        ({"n_sites": 5000}, ValueError, "limit of 2,048"),
        ({"n_sites": 2.5}, TypeError, "model.n_sites"),
        ({"episode": lambda rng, steps: noise(steps, 6, 4)}, TypeError, "ChannelTrace"),
        ({"sites_m": [(0, 0)]}, ValueError, "1 positions"),
    ],
)
def test_a_model_that_breaks_the_protocol_is_named(changes, error, message):
    model = Model()
    vars(model).update(changes)
    with pytest.raises(error, match=message):
        episode(make_radio(model=model))


def test_fading_options_are_refused_for_a_model_with_its_own_fading():
    with pytest.raises(ValueError, match="speed_kmh has no effect"):
        episode(make_radio(model=Model(), speed_kmh=30))
