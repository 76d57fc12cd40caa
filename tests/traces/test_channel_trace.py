import copy
import pickle

import numpy as np
import pytest
from channel_writers import random_channel
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpgym.traces.trace import ChannelTrace

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["drop", "subcarrier", "time", "site", "antenna", "user"]
FULL = random_channel(2, 3, 4, 5, 2, 6)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.permutations(range(6)))
def test_any_axis_order_gives_the_same_trace(order):
    trace = ChannelTrace(FULL.transpose(order), axes=[NAMES[i] for i in order])
    assert (trace.n_episodes, trace.n_sites, trace.antennas, trace.n_users) == (6, 5, 2, 6)
    assert trace.episode(1 * 3 + 2)[0][3, 4 * 2 + 1, 5] == FULL[1, 2, 3, 4, 1, 5]
    assert trace == ChannelTrace(FULL, axes=NAMES)


@pytest.mark.parametrize(
    ("axes", "subscripts"),
    [
        ("sionna", "dbauvts"),
        ("sionna-downlink", "duvbats"),
        ("[batch, rx, rx_ant, tx, tx_ant, time, subcarrier]", "dbauvts"),
        ("Drops, BS, bs-ant, UEs, ue_ant, snapshots, carriers", "dbauvts"),
    ],
)
def test_presets_and_spellings(axes, subscripts):
    array = np.einsum(f"dstbauv->{subscripts}", FULL[..., None])
    assert ChannelTrace(array, axes=axes) == ChannelTrace(FULL, axes=NAMES)


def test_deepmimo_and_quadriga_presets():
    expected = ChannelTrace(FULL[:1], axes=NAMES)
    deepmimo = np.einsum("stbauv->buvast", FULL[0, ..., None])
    assert ChannelTrace(deepmimo, axes="DeepMIMO") == expected
    uplink = np.einsum("stau->aust", FULL[0].reshape(3, 4, 10, 6))
    assert ChannelTrace(uplink, axes="quadriga", antennas=2) == expected
    assert ChannelTrace(uplink.swapaxes(0, 1), axes="quadriga-downlink", antennas=2) == expected
    with pytest.raises(ValueError, match="in two ways"):
        ChannelTrace(deepmimo[0], axes="deepmimo")


def test_real_and_imaginary_axis():
    H = random_channel(4, 3, 2)
    parts = np.stack([H.real, H.imag], axis=1)
    assert ChannelTrace(parts, axes="time,re_im,antenna,user") == ChannelTrace(H)


def test_user_antennas_count_as_users_of_one_site():
    H = random_channel(4, 5, 2)
    with pytest.warns(UserWarning, match="each counts as a user"):
        trace = ChannelTrace(H, axes="site,user,user_antenna")
    assert trace.serving.tolist() == (abs(H) ** 2).sum(2).argmax(0).repeat(2).tolist()
    first = ChannelTrace(H, axes="site,user,user_antenna", select={"user_antenna": 0})
    assert first == ChannelTrace(H[..., 0])


def test_select():
    trace = ChannelTrace(FULL, axes=NAMES, select={"carrier": 1, "user": [4, 0], "time": "1::2"})
    assert trace == ChannelTrace(FULL[:, 1:2, 1::2][..., [4, 0]], axes=NAMES)


def test_association_is_by_mean_gain_over_a_drop():
    trace = ChannelTrace(FULL, axes=NAMES)
    strongest = (abs(FULL) ** 2).mean(axis=(1, 2, 4)).argmax(axis=1)
    assert strongest[0].tolist() != strongest[1].tolist()
    for episode in range(6):
        assert (trace.episode(episode)[1] == strongest[episode // 3]).all()


@pytest.mark.parametrize("shape", [(6,), (4, 6), (2, 1, 6), (2, 4, 6)])
def test_the_users_own_association(shape):
    serving = np.random.default_rng(1).integers(5, size=shape)
    trace = ChannelTrace(FULL, axes=NAMES, serving=serving)
    for episode in range(6):
        assert (
            trace.episode(episode)[1] == np.broadcast_to(serving, (2, 4, 6))[episode // 3]
        ).all()


def test_scaling():
    H = random_channel(7, 4, 5)
    np.testing.assert_allclose(ChannelTrace(1e-6 * H, gain_db=120).H, H)
    trace = ChannelTrace(1e-6 * H, antennas=2, snr_db=13)
    gains = (abs(trace.H) ** 2).reshape(7, 2, 2, 5).mean(axis=(0, 2))
    assert np.median(10 * np.log10(gains.max(axis=0))) == pytest.approx(13)
    np.testing.assert_allclose(trace.H / H, trace.H[0, 0, 0] / H[0, 0, 0])


def test_doubtful_scales_warn():
    with pytest.warns(UserWarning, match=r"-120 dB.*scaling is probably missing"):
        ChannelTrace(1e-6 * np.eye(2))
    with pytest.warns(UserWarning, match="loss_db"):
        ChannelTrace([[110, 130]], values="gains_db")
    with pytest.warns(UserWarning, match="1 of 2 users"):
        ChannelTrace([[1, 0]])


def test_long_term_gains():
    gains_db = np.array([[10.0, -np.inf, 0.0], [-10.0, 20.0, 30.0]])
    linear = np.array([[10, 0, 1], [0.1, 100, 1000]])
    for array, options in [
        (linear / 100, {"values": "gains", "gain_db": 20}),
        (gains_db, {"values": "gains_db"}),
        (120 - gains_db, {"values": "loss_db", "gain_db": 120}),
    ]:
        trace = ChannelTrace(array, antennas=2, **options)
        assert trace.gains_only and trace.serving.tolist() == [0, 1, 1]
        np.testing.assert_allclose(trace.H[0], linear[[0, 0, 1, 1]])


def gappy():
    H = random_channel(3, 5, 2, 3)
    H[0, 1, 1, 2], H[0, 4, 0, 0], H[1] = np.nan, np.inf, np.nan
    return H


def test_nan_is_located_in_the_users_array():
    where = r"first at episode 0, time 1, antenna 1, user 2 .*skip_nan=True"
    with pytest.raises(ValueError, match=where):
        ChannelTrace(gappy().T, axes="user,antenna,time,episode", select={"time": "1:"})
    masked = np.ma.masked_array(np.ones((2, 1, 1)), [0, 1])
    with pytest.raises(ValueError, match="first at time 1"):
        ChannelTrace(masked)


def test_nan_intervals_can_be_skipped():
    H = gappy()
    serving = np.random.default_rng(0).integers(2, size=(5, 3))
    with pytest.warns(UserWarning, match="7 of 15 intervals"):
        trace = ChannelTrace(H, skip_nan=True, serving=serving)
    assert trace.lengths.tolist() == [3, 5]
    np.testing.assert_array_equal(trace.H, H[0, [0, 2, 3]])
    np.testing.assert_array_equal(trace.episode(0)[1], serving[[0, 2, 3]])
    np.testing.assert_array_equal(trace.episode(1)[0], H[2])
    assert np.isfinite(trace.episodes).all() and np.isnan(H[1]).all()


def test_split_keeps_the_subcarriers_of_a_drop_together():
    train, evaluation = ChannelTrace(FULL, axes=NAMES).split()
    assert train == ChannelTrace(FULL[:1], axes=NAMES)
    assert evaluation == ChannelTrace(FULL[1:], axes=NAMES)


def test_a_single_drop_splits_in_time():
    trace = ChannelTrace(FULL[:1], axes=NAMES)
    train, evaluation = trace.split(0.75)
    np.testing.assert_array_equal(train.episodes, trace.episodes[:, :3])
    np.testing.assert_array_equal(evaluation.episodes, trace.episodes[:, 3:])
    assert [part.n_episodes for part in trace.split(by="episode")] == [2, 1]
    with pytest.raises(ValueError, match="at least two"):
        evaluation.split(by="time")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.001, 0.999), st.sampled_from(["episode", "time"]))
def test_a_split_loses_and_repeats_nothing(fraction, by):
    with pytest.warns(UserWarning):
        trace = ChannelTrace(gappy(), skip_nan=True)

    def entries(*traces):
        each = [t.episode(i)[0].ravel() for t in traces for i in range(t.n_episodes)]
        return np.sort(np.concatenate(each))

    np.testing.assert_array_equal(entries(*trace.split(fraction, by=by)), entries(trace))


def test_a_trace_cannot_change():
    H = random_channel(2, 3, 3)
    trace = ChannelTrace(H, sites_m=np.ones((3, 2)))
    H[:] = 0
    twin = pickle.loads(pickle.dumps(trace))
    assert trace.H.all() and twin == trace and hash(twin) == hash(trace)
    assert copy.deepcopy(trace) is trace
    for array in (trace.H, trace.serving, trace.sites_m, twin.episodes, twin.lengths):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_the_digest_sees_every_part():
    H = random_channel(2, 4, 3)
    changes = [{}, {"gain_db": 1e-9}, {"antennas": 2}, {"serving": [1, 0, 0]}]
    changes.append({"sites_m": np.ones((4, 2))})
    assert len({ChannelTrace(H, **options).digest for options in changes}) == len(changes)


def test_positions_in_rows_columns_or_complex():
    xy = np.arange(8.0).reshape(4, 2)
    for sites_m in (xy, np.vstack([xy.T, np.full(4, 25)]), xy @ [1, 1j]):
        np.testing.assert_array_equal(ChannelTrace(np.ones((4, 1)), sites_m=sites_m).sites_m, xy)


@pytest.mark.parametrize(
    ("H", "options", "message"),
    [
        (FULL, {}, r"shape \(2, 3, 4, 5, 2, 6\) are unclear"),
        (FULL, {"axes": "siona"}, "did you mean 'sionna'"),
        (FULL, {"axes": "time,antenna,user"}, "has 6 axes"),
        (FULL, {"axes": NAMES, "antennas": 3}, "each site has 2"),
        (FULL, {"axes": NAMES, "select": {"user": 6}}, "at most 5"),
        (FULL, {"axes": NAMES, "select": {"user": "9:"}}, "leaves nothing"),
        (FULL, {"axes": NAMES, "select": {"batch": 0}}, "only"),
        (np.eye(2), {"axes": "user,ue"}, "twice"),
        (np.eye(2), {"axes": "time,user"}, "antenna or site"),
        (np.eye(3), {"antennas": 2}, "does not divide"),
        (np.eye(2), {"serving": [1, 2]}, "first_site=1"),
        (np.eye(2), {"serving": [0.5, 1]}, "whole"),
        (np.eye(2), {"serving": [0, 1, 1]}, "wrong"),
        (np.ones((3, 3, 2, 2)), {"serving": np.zeros((3, 2))}, "ambiguous"),
        (np.eye(2), {"sites_m": [[0, 0]]}, r"shape \(2, 2\)"),
        (np.eye(2), {"gain_db": 3, "snr_db": 3}, "not both"),
        (np.eye(2), {"gain_db": np.nan}, "finite"),
        (1e200 * np.eye(2), {"snr_db": 0}, "over 300 dB"),
        (-np.eye(2), {"values": "gains"}, "gains_db"),
        (1j * np.eye(2), {"values": "gains"}, "complex"),
        (np.zeros((2, 2)), {}, "zero"),
        (np.zeros((0, 2, 2)), {}, "empty"),
        (np.full((2, 2), np.nan), {"skip_nan": True}, "select="),
        ([[1, 2], [3]], {}, "differ in length"),
        ([["a"]], {}, "numbers"),
    ],
)
def test_bad_input_is_named(H, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ChannelTrace(H, **options)


def test_subcarriers_are_no_further_drops():
    trace = ChannelTrace(np.ones((5, 3, 2, 2), complex), axes="drop,subcarrier,antenna,user")
    assert (trace.n_drops, trace.n_episodes) == (5, 15)
    assert [part.n_drops for part in trace.split(0.8)] == [4, 1]
