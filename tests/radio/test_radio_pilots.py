"""Pilots: their assignment, the estimates and the DCC sets."""

import pickle

import numpy as np
import pytest
from radio_tools import arrays, episode, make_radio, matrices, named_radio
from scipy import stats

import mcpgym
from mcpgym.radio.pilots import assign_pilots, dcc_sites
from mcpgym.scenario.channel import imperfectly_known

SMALL = {"sites": 3, "users": 5, "side_m": 250}
# A step is 0.11 mm, at which Clarke's correlation is 0: the gains stay, and the fading is new.
STILL = {"interval_ms": 0.1377, "carrier_ghz": 1000, "shadowing_distance_m": 1e7}
GAINS = 10 ** np.random.default_rng(0).uniform(-1, 1.5, (6, 5))


def gain_trace(gains=GAINS, **options):
    return mcpgym.ChannelTrace(gains[None], axes="time,antenna,user", values="gains", **options)


RADIOS = {
    "one antenna": lambda **more: named_radio(network=SMALL, pilots=2, **more),
    "correlated": lambda **more: named_radio(
        "cell-free-book", SMALL | {"antennas": 3}, pilots=2, **more
    ),
    "grid": lambda **more: make_radio({"rings": 0, "antennas": 3}, pilots=2, **more),
    "trace": lambda shadowing_distance_m=None, **more: make_radio(
        trace=gain_trace(antennas=2), pilots=2, **more
    ),
}


def by_link(H, radio):
    """(T, N_B, N_U, A)."""
    return H.reshape(len(H), radio.n_sites, radio.antennas, -1).swapaxes(2, 3)


def covariances(radio, steps):
    """Of each link's true channel, (T, N_B, N_U, A, A)."""
    truth = radio.start(np.random.SeedSequence(0), steps).source.take(steps + 1)
    rows = truth.amplitude.repeat(truth.H.shape[1] // truth.amplitude.shape[1], axis=1)
    correlation = truth.antenna_correlation
    shape = np.eye(radio.antennas) if correlation is None else matrices(correlation)
    return by_link(rows**2, radio)[..., None] * shape


@pytest.mark.parametrize("kind", RADIOS)
def test_the_error_covariance_is_the_formulas(kind):
    radio = RADIOS[kind](speed_kmh=300)
    block, C = episode(radio, steps=40), covariances(radio, 40)
    shared = block.pilot[:, :, None] == block.pilot[:, None]
    psi = np.eye(radio.antennas) + 2 * np.einsum("tuv,tbvij->tbuij", shared, C)
    E = C - 2 * C @ np.linalg.solve(psi, C)
    assert np.allclose(block.error_covariance, E, rtol=1e-7, atol=1e-10)
    diagonal = np.einsum("tbuaa->tbau", E).real.reshape(41, -1, radio.n_users)
    by_row = diagonal.reshape(41, block.amplitude.shape[1], -1, radio.n_users).mean(axis=2)
    assert np.allclose(block.error_variance, by_row)


@pytest.mark.parametrize("kind", RADIOS)
def test_estimates_and_errors_are_uncorrelated_and_have_the_stated_covariances(kind):
    radio, steps = RADIOS[kind](**STILL), 4000
    block, C = episode(radio, steps=steps), covariances(radio, steps)

    def whitened(vectors, covariance):
        return np.linalg.solve(np.linalg.cholesky(covariance), vectors[..., None])[..., 0]

    def products(a, b):
        return np.einsum("tbui,tbvj->buvij", a, b.conj()) / len(a)

    estimate = whitened(by_link(block.H_known, radio), C - block.error_covariance)
    error = whitened(by_link(block.H - block.H_known, radio), block.error_covariance)
    margin, users = 4 / np.sqrt(steps), np.arange(radio.n_users)
    assert np.abs(products(estimate, error)).max() < margin
    for vectors in (estimate, error):
        own = products(vectors, vectors)[:, users, users]
        assert np.abs(own - np.eye(radio.antennas)).max() < margin
    # Estimates from one pilot are functions of one signal; those from two have nothing in common.
    common = np.sum(np.abs(products(estimate, estimate)) ** 2, axis=(3, 4)) / radio.antennas
    assert np.abs(common - (block.pilot[0][:, None] == block.pilot[0])).max() < 0.2


@pytest.mark.parametrize("kind", RADIOS)
def test_the_achievable_rate_is_below_the_mean_rate_on_the_true_channel(kind):
    radio = RADIOS[kind](**STILL)
    block, achievable, true = episode(radio, steps=300), [], []
    for H, known, E in zip(block.H, block.H_known, block.error_covariance, strict=True):
        options = {"error_covariance": E, "antennas": radio.antennas}
        achievable.append(mcpgym.cell_free_rates(known, np.inf, **options))
        noise = E.sum(axis=1) + np.eye(radio.antennas)
        weighed = np.linalg.solve(noise, known.reshape(len(noise), radio.antennas, -1))
        V = weighed.reshape(H.shape).conj().T
        true.append(mcpgym.user_rates(np.linalg.solve(V @ known + np.eye(len(V)), V), H))
    gap = np.subtract(true, achievable)
    assert (gap.mean(axis=0) > -3 * stats.sem(gap)).all() and gap.mean() > 0


def test_a_later_user_takes_the_pilot_that_is_weakest_at_its_master():
    gains = np.array([[9.0, 2, 8, 0, 7], [1, 5, 1, 9, 1], [0, 0, 0, 0, 0]])
    masters = np.array([0, 1, 0, 1, 0])
    pilot = assign_pilots(gains, masters, 2)
    assert pilot.tolist() == [0, 1, 1, 0, 0]
    assert dcc_sites(gains, masters, pilot).tolist() == [[1, 0, 1, 0, 1], [0, 1, 0, 1, 0], [0] * 5]


def test_with_more_pilots_than_users_each_has_its_own():
    block = episode(named_radio(pilots=150, speed_kmh=300, handover_hysteresis_db=0), steps=50)
    gains = block.amplitude**2
    assert (block.pilot == np.arange(12)).all() and block.dcc.all()
    assert np.allclose(block.error_variance, gains / (1 + 150 * gains))


@pytest.mark.parametrize("hysteresis_db", [None, 3])
def test_only_a_handover_changes_a_pilot_and_dcc_sets_follow_the_gains(hysteresis_db):
    block = episode(named_radio(speed_kmh=100, handover_hysteresis_db=hysteresis_db), steps=100)
    gains, pilot = block.amplitude**2, block.pilot[0].copy()
    assert np.array_equal(pilot, assign_pilots(gains[0], block.serving[0], 6))
    for t in range(1, 101):
        for user in np.flatnonzero(block.serving[t] != block.serving[t - 1]):
            pilot[user] = -1
            at_master = gains[t, block.serving[t, user]]
            pilot[user] = np.argmin([at_master[pilot == p].sum() for p in range(6)])
        assert np.array_equal(block.pilot[t], pilot)
        strongest = [gains[t][:, pilot == p].max(axis=1) for p in pilot]
        master = np.arange(36)[:, None] == block.serving[t]
        assert np.array_equal(block.dcc[t], master | (gains[t] == np.transpose(strongest)))
    assert (block.pilot != block.pilot[0]).any() == (hysteresis_db is not None)
    assert (block.dcc != block.dcc[0]).any()


@pytest.mark.parametrize("name", ["cell-free", "cell-free-book"])
def test_an_episode_does_not_depend_on_its_blocks_nor_its_channel_on_the_pilots(name):
    options = {"network": {"sites": 9, "users": 14}, "speed_kmh": 200, "handover_hysteresis_db": 1}
    radio = named_radio(name, **options)
    whole, cut = episode(radio, steps=40), episode(radio, steps=40, block=3)
    for field, value in vars(whole).items():
        assert np.array_equal(value, getattr(cut, field)), field
    without = named_radio(name, pilots=None, **options)
    plain = episode(without, steps=40)
    assert np.array_equal(plain.H, whole.H) and np.array_equal(plain.H_known, whole.H)
    assert plain.error_covariance is plain.pilot is plain.dcc is None
    assert without.start(np.random.SeedSequence(0), 1).data_share == 1
    assert not imperfectly_known(radio.channel)


@pytest.mark.parametrize("kind", RADIOS)
def test_a_copy_continues_alike_whatever_happens_to_earlier_blocks(kind):
    stream = RADIOS[kind]().start(np.random.SeedSequence(0), 100)
    earlier = stream.next_block()
    twin = pickle.loads(pickle.dumps(stream))
    for values in arrays(earlier).values():
        assert values.flags.c_contiguous
        values[:] = 0
    ours, theirs = arrays(stream.next_block()), arrays(twin.next_block())
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours)


class Model:
    n_sites, antennas, n_users = 6, 1, 5

    def __init__(self, trace):
        self.trace = trace

    def episode(self, rng, steps):
        return self.trace


def test_a_model_needs_to_give_gains():
    from_model = episode(make_radio(model=Model(gain_trace()), pilots=2))
    from_trace = episode(make_radio(trace=gain_trace(), pilots=2))
    assert np.array_equal(from_model.H_known, from_trace.H_known)
    with pytest.raises(ValueError, match=r"pilots=2 .* give a trace of gains"):
        episode(make_radio(model=Model(mcpgym.ChannelTrace(GAINS * (1 + 1j))), pilots=2))


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"pilots": 0}, "pilots=0 .* give 1 or more, or None"),
        ({"pilots": 200}, "pilots=200 .* use at most 199"),
        ({"pilots": 8, "coherence_samples": 8}, "coherence_samples=8 .* use at most 7"),
        ({"pilots": 2, "csi_error": 0.1}, "csi_error=0.1 .* set csi_error=0.0 or pilots=None"),
        ({"pilots": 2, "csi_delay_steps": 1}, "csi_delay_steps=1 .* set csi_delay_steps=0"),
        ({"pilots": 2, "fading": False}, "fading=False .* set fading=True"),
        ({"coherence_samples": 99}, "coherence_samples=99 has no effect .* give pilots"),
        ({"pilots": 2, "trace": mcpgym.ChannelTrace(GAINS * (1 + 1j))}, "give a trace of gains"),
        ({"angular_spread_deg": 5, "trace": gain_trace()}, "spread_deg=5.0 has no effect"),
    ],
)
def test_bad_options_are_refused(channel, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.load_scenario(channel=channel)
