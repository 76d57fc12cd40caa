"""The simulated channel against its stated statistics, and the stream that hands it out."""

import copy
import pickle

import numpy as np
import pytest
from radio_tools import arrays, decibels, distances, episode, make_radio, path_gain_db, read
from scipy import stats

from mcpgym.radio import kernels

EVERYTHING = {"speed_kmh": 120, "handover_hysteresis_db": 1, "csi_error": 0.1, "csi_delay_steps": 3}


def fading_alone(network, steps, seed=0, **channel):
    """Switching fading off leaves all else as it was, so a ratio isolates it."""
    faded, plain = (make_radio(network, fading=on, **channel) for on in (True, False))
    return episode(faded, seed, steps).H / episode(plain, seed, steps).H


def clarke(speed_kmh, carrier_ghz, interval_ms):
    """The mean Doppler phase rotation over all angles of arrival."""
    doppler_hz = speed_kmh / 3.6 * carrier_ghz * 1e9 / 299_792_458
    angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    return np.cos(2 * np.pi * doppler_hz * interval_ms / 1000 * np.cos(angles)).mean()


@pytest.mark.parametrize("snr_db", [11.8, 6.2])
def test_path_loss_is_the_papers_and_follows_the_users(snr_db):
    radio = make_radio({"antennas": 2}, snr_db=snr_db, shadowing_db=0, fading=False, speed_kmh=90)
    walk = episode(radio, steps=100)
    expected = path_gain_db(distances(radio.layout.sites_m, walk.users_m), snr_db).repeat(2, axis=1)
    np.testing.assert_allclose(decibels(walk.H), expected, atol=1e-9)
    assert (walk.H.imag == 0).all()


def test_path_loss_exponent_and_cell_edge():
    radio = make_radio({"radius_m": 200}, path_loss_exponent=2, shadowing_db=0, fading=False)
    drop = episode(radio)
    expected = 11.8 + 20 * np.log10(200 / distances(radio.layout.sites_m, drop.users_m[0]))
    np.testing.assert_allclose(decibels(drop.H[0]), expected, atol=1e-9)


@pytest.mark.parametrize(("speed", "carrier", "interval"), [(3, 2, 20), (60, 2, 20), (30, 3.5, 5)])
def test_fading_has_unit_power_and_clarkes_correlation(speed, carrier, interval):
    f = fading_alone(
        {"antennas": 2}, 200, speed_kmh=speed, carrier_ghz=carrier, interval_ms=interval
    )
    assert np.mean(abs(f) ** 2) == pytest.approx(1, abs=0.02)
    for lag in (1, 3):
        expected = clarke(speed, carrier, interval) ** lag
        assert np.mean(f[lag:] * f[:-lag].conj()) == pytest.approx(expected, abs=0.02)
    assert abs(np.mean(f**2)) < 0.02
    assert abs(np.mean(f[:, ::2] * f[:, 1::2].conj())) < 0.02
    assert abs(np.mean(f[..., 1:] * f[..., :-1].conj())) < 0.02


def test_fading_is_rayleigh_from_the_first_interval_to_the_last():
    f = fading_alone({"rings": 4}, 50)
    for t in (0, -1):
        assert stats.kstest(abs(f[t].ravel()) ** 2, "expon").pvalue > 0.01


def test_shadowing_has_its_spread_and_decorrelates_with_distance():
    radio = make_radio({"rings": 4}, fading=False, speed_kmh=90, interval_ms=200)
    walk = episode(radio, steps=100)
    shadowing = decibels(walk.H) - path_gain_db(distances(radio.layout.sites_m, walk.users_m))
    # The drop selects on shadowing; 250 m later that is forgotten.
    late = shadowing[50:]
    assert stats.kstest(late[-1].ravel() / 8, "norm").pvalue > 0.01
    assert late.std() == pytest.approx(8, rel=0.02)
    assert np.mean(late[10:] * late[:-10]) / late.var() == pytest.approx(np.exp(-1), abs=0.02)


def test_users_at_rest_keep_their_channel():
    still = episode(make_radio(speed_kmh=0), steps=40)
    assert (still.H[0] == still.H).all()


def test_users_keep_their_speed_and_turn_back_at_the_border():
    radio = make_radio({"rings": 1}, speed_kmh=180, interval_ms=200)
    users_m = episode(radio, steps=1000).users_m
    strides = np.diff(users_m, axis=0)
    np.testing.assert_allclose(np.linalg.norm(strides, axis=2), 10)
    assert distances(radio.layout.sites_m, users_m).min(axis=1).max() <= 500 + 10
    assert ((strides[1:] * strides[:-1]).sum(axis=2) < 0).any(axis=0).all()


def test_the_fading_kernel_equals_the_plain_recursion():
    rng = np.random.default_rng(0)
    state = rng.normal(size=(4, 3)) + 1j * rng.normal(size=(4, 3))
    amplitude, H = rng.random((6, 2, 3)), np.empty((6, 4, 3), complex)
    kernels.fade(copy.deepcopy(rng), 0.6, state.copy(), amplitude, H)
    for t in range(6):
        np.testing.assert_allclose(H[t], amplitude[t].repeat(2, axis=0) * state)
        state = 0.6 * state + 0.8 * rng.standard_normal((4, 3, 2)) @ [1, 1j] / np.sqrt(2)


def test_the_shadowing_kernel_equals_the_plain_recursion():
    rng = np.random.default_rng(0)
    state, out = rng.normal(size=(2, 3)), np.empty((6, 2, 3))
    kernels.shadow(copy.deepcopy(rng), 0.6, state.copy(), out)
    for t in range(6):
        np.testing.assert_allclose(out[t], state)
        state = 0.6 * state + 0.8 * rng.standard_normal((2, 3))


def driving(hysteresis_db):
    radio = make_radio(fading=False, speed_kmh=120, handover_hysteresis_db=hysteresis_db)
    return episode(radio, steps=300)


@pytest.mark.parametrize("hysteresis_db", [0, 3, 10])
def test_handover_happens_exactly_when_the_margin_is_exceeded(hysteresis_db):
    walk = driving(hysteresis_db)
    gains, before = decibels(walk.H[1:]), walk.serving[:-1]
    lead = gains.max(axis=1) - np.take_along_axis(gains, before[:, None], axis=1)[:, 0]
    expected = np.where(lead > hysteresis_db, gains.argmax(axis=1), before)
    assert (walk.serving[1:] == expected).all()
    assert (expected != before).any()


def test_hysteresis_makes_handovers_rare_and_leaves_the_channel_alone():
    walks = [driving(hysteresis_db) for hysteresis_db in (0, 3, 1000, None)]
    counts = [np.count_nonzero(np.diff(walk.serving, axis=0)) for walk in walks]
    assert counts[0] > 2 * counts[1] > counts[2] == counts[3] == 0
    assert all((walk.H == walks[0].H).all() for walk in walks)


def test_handover_ignores_fading():
    radio = make_radio(speed_kmh=120, handover_hysteresis_db=3)
    assert (episode(radio, steps=300).serving == driving(3).serving).all()


@pytest.mark.parametrize("error", [0.01, 0.4])
def test_the_estimate_has_the_stated_error_and_is_orthogonal_to_it(error):
    seen = episode(make_radio({"antennas": 2}, csi_error=error), steps=200)
    amplitude = episode(make_radio({"antennas": 2}, fading=False), steps=200).H
    miss, estimate = (seen.H - seen.H_known) / amplitude, seen.H_known / amplitude
    assert np.mean(abs(miss) ** 2) == pytest.approx(error, rel=0.02)
    assert abs(np.mean(miss * estimate.conj())) < 0.01 * np.sqrt(error)
    assert (seen.H == episode(make_radio({"antennas": 2}), steps=200).H).all()


@pytest.mark.parametrize("delay", [1, 40])
@pytest.mark.parametrize("error", [0, 0.1])
def test_delayed_knowledge_is_the_estimate_of_an_earlier_interval(delay, error):
    fresh = episode(make_radio(csi_error=error), steps=90)
    late = episode(make_radio(csi_error=error, csi_delay_steps=delay), steps=90)
    assert (late.H_known == fresh.H_known[np.maximum(np.arange(91) - delay, 0)]).all()
    assert (late.H == fresh.H).all()


def test_perfect_knowledge_costs_no_copy():
    block = make_radio().start(np.random.SeedSequence(0), 5).next_block()
    assert block.H_known is block.H


@pytest.mark.parametrize(("steps", "block"), [(70, 1), (70, 7), (70, 1000), (20, None)])
def test_an_episode_depends_on_neither_block_size_nor_length(steps, block):
    radio = make_radio({"wrap_around": True}, **EVERYTHING)
    whole, other = episode(radio, 3, 70), episode(radio, 3, steps, block=block)
    for name, values in arrays(other).items():
        assert np.array_equal(values, getattr(whole, name)[: steps + 1]), name


def test_a_seed_can_be_used_again_and_its_children_differ():
    radio, seed = make_radio(), np.random.SeedSequence(5)
    assert (read(radio.start(seed, 3)).H == read(radio.start(seed, 3)).H).all()
    first, second = (read(radio.start(child, 3)).H for child in seed.spawn(2))
    assert (first != second).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copied_stream_continues_identically(clone):
    stream = clone(make_radio(**EVERYTHING)).start(np.random.SeedSequence(0), 100)
    earlier = stream.next_block()
    twin = clone(stream)
    for values in arrays(earlier).values():
        assert values.flags.c_contiguous
        values[:] = 0
    for ours, theirs in zip(*(vars(s.next_block()).values() for s in (stream, twin)), strict=True):
        assert np.array_equal(ours, theirs)


def test_a_stream_ends_after_its_last_interval():
    stream = make_radio().start(np.random.SeedSequence(0), 40)
    assert len(read(stream).H) == 41
    with pytest.raises(IndexError, match="41 intervals"):
        stream.next_block()


def test_blocks_of_a_large_network_are_small():
    block = make_radio({"rings": 8}).start(np.random.SeedSequence(0), 200).next_block()
    assert block.H.nbytes < 2**20


def test_the_default_random_stream_is_frozen():
    """Published scores name seeds, so a change here needs a new environment id."""
    H = episode(make_radio(), seed=0, steps=200).H
    released = [(12.1882365733 + 22.8851067344j), (2.21949973365 - 1.22113983129j)]
    np.testing.assert_allclose([H[0, 0, 0], H[200, 18, 7]], released, rtol=1e-9)
