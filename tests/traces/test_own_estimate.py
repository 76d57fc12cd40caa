"""A user's own estimate and error covariance follow all that a trace does to its channels."""

import pickle

import numpy as np
import pytest
from channel_writers import write_mat5, write_mat73, write_npz
from click.testing import CliRunner

import mcpgym
from mcpgym import ChannelTrace, load_channels
from mcpgym.cli import main

pytestmark = pytest.mark.filterwarnings("error")

rng = np.random.default_rng(0)
DROPS, STEPS, SITES, ANTENNAS, USERS = 2, 5, 4, 2, 3
ROOT = rng.normal(size=(DROPS, STEPS, SITES, USERS, ANTENNAS, ANTENNAS, 2)) @ [0.5, 0.5j]
E = ROOT @ ROOT.conj().swapaxes(-1, -2)
E = (E + E.conj().swapaxes(-1, -2)) / 2
ESTIMATE, NOISE = rng.normal(size=(2, DROPS, STEPS, SITES, ANTENNAS, USERS, 2)) @ [0.7, 0.7j]
H = (3 * ESTIMATE + np.einsum("dtbuij,dtbju->dtbiu", ROOT, NOISE)).reshape(DROPS, STEPS, -1, USERS)
ESTIMATE = 3 * ESTIMATE.reshape(H.shape)
NAMED = {"estimate": "Hhat", "error_covariance": "C"}


def made(channels=H, estimate=ESTIMATE, errors=E, **options):
    options = {"antennas": ANTENNAS} | options
    return ChannelTrace(channels, estimate=estimate, error_covariance=errors, **options)


def holds(trace, estimate, errors):
    np.testing.assert_allclose(trace.estimate, estimate, rtol=1e-12)
    np.testing.assert_allclose(trace.error_covariance, errors, rtol=1e-12)


def test_the_trace_keeps_a_copy_that_cannot_change():
    estimate, errors = ESTIMATE.copy(), E.copy()
    trace = made(H, estimate, errors, gain_db=10)
    assert np.array_equal(estimate, ESTIMATE) and np.array_equal(errors, E)
    assert not (trace.estimate.flags.writeable or trace.error_covariance.flags.writeable)
    assert "with an estimate" in repr(trace)


def test_they_follow_the_axes():
    def turned(array):
        return array.reshape(DROPS, STEPS, SITES, ANTENNAS, USERS).transpose(4, 1, 3, 0, 2)

    axes = "user,time,antenna,drop,site"
    assert made(turned(H), turned(ESTIMATE), E.swapaxes(0, 1), axes=axes) == made()
    parts = [np.stack([array.real, array.imag]) for array in (H, ESTIMATE)]
    assert made(*parts, axes="re_im,drop,time,antenna,user") == made()
    stacked = [array.reshape(-1, 8, USERS) for array in (H, ESTIMATE)]
    assert made(*stacked, axes="drop*time=5,antenna,user") == made()


@pytest.mark.parametrize("errors", [E[0, 0], E[:1], E[:, :1]], ids=["same", "time", "drop"])
def test_a_covariance_may_hold_for_all_drops_or_intervals(errors):
    whole = np.broadcast_to(errors, E.shape)
    trace = made(errors=errors, select={"episode": [1, 0], "time": "1:"})
    for by in ("episode", "time"):
        part = trace.split(0.5, by=by)[1]
        expected = whole[:1, 1:] if by == "episode" else whole[::-1, 3:]
        assert np.array_equal(np.broadcast_to(part.error_covariance, expected.shape), expected)
    assert trace.error_covariance.size <= errors.size


def test_subcarriers_share_the_covariance_of_their_drop():
    trace = made(errors=E[:, :1], axes="drop,subcarrier,antenna,user")
    holds(trace, ESTIMATE.reshape(-1, 1, 8, USERS), E[:, 0].repeat(STEPS, axis=0)[:, None])


def test_they_follow_a_selection():
    select = {"episode": 1, "time": "::2", "user": [2, 0], "antenna": "2:6"}
    holds(
        made(select=select), ESTIMATE[1:, ::2, 2:6][..., [2, 0]], E[1:, ::2, 1:3][:, :, :, [2, 0]]
    )
    holds(made(select={"antenna": "1::2"}, antennas=1), ESTIMATE[:, :, 1::2], E[..., 1:, 1:])
    by_site = [array.reshape(DROPS, STEPS, SITES, ANTENNAS, USERS) for array in (H, ESTIMATE)]
    select = {"site": [3], "antenna": [1, 0]}
    trace = made(*by_site, axes="drop,time,site,antenna,user", select=select)
    holds(trace, ESTIMATE[:, :, [7, 6]], E[:, :, 3:, :, ::-1, ::-1])


@pytest.mark.parametrize("scale", [{"gain_db": 20}, {"snr_db": 33}])
def test_they_follow_the_scale_also_of_a_saved_trace(tmp_path, scale):
    made().save(tmp_path / "own.npz")
    for trace in (made(**scale), load_channels(tmp_path / "own.npz", **scale)):
        factor = abs(trace.H[0, 0, 0] / H[0, 0, 0, 0])
        assert factor > 5
        holds(trace, factor * ESTIMATE, factor**2 * E)


@pytest.mark.parametrize("spoilt", [[0], [1], [2], [0, 1, 2]])
def test_an_interval_with_nan_in_any_of_them_is_skipped_in_all(spoilt):
    arrays = [H.copy(), ESTIMATE.copy(), E.copy()]
    for index in spoilt:
        arrays[index][0, 1].flat[1] = np.nan
    with pytest.raises(ValueError, match="first at episode 0, time 1.*skip_nan=True"):
        made(*arrays)
    with pytest.warns(UserWarning, match="1 of 10 intervals.*skipped"):
        trace = made(*arrays, skip_nan=True)
    kept = ([[0], [1]], [[0, 2, 3, 4, 4], [0, 1, 2, 3, 4]])
    assert np.array_equal(trace.episodes, H[kept])
    holds(trace, ESTIMATE[kept], E[kept])


def test_a_blocked_link_is_zero_in_all():
    def blocked(value):
        arrays = [H.copy(), ESTIMATE.copy(), E.copy()]
        arrays[0][:, :, :2, 1] = arrays[1][:, :, :2, 1] = arrays[2][:, :, 0, 1] = value
        return arrays

    assert made(*blocked(np.nan), zero_nan=True) == made(*blocked(0))


def test_digest_file_and_pickle_hold_all_three(tmp_path):
    traces = [made(), made(estimate=ESTIMATE + 0.1), made(errors=2 * E), made(data_share=0.9)]
    traces += [*made().split(), ChannelTrace(H, antennas=ANTENNAS)]
    assert len({*traces}) == len(traces)
    for trace in traces:
        trace.save(tmp_path / "own.npz", overwrite=True)
        assert load_channels(tmp_path / "own.npz") == trace
        copied = pickle.loads(pickle.dumps(trace))
        del copied.digest
        assert copied == trace
        # Releases 1.0.0 and 1.1.0 refuse any format but 1, and any state but a dict.
        with np.load(tmp_path / "own.npz") as saved:
            assert saved["mcpgym_trace_format"] == (1 if trace.estimate is None else 2)
        assert isinstance(trace.__getstate__(), dict) == (trace.estimate is None)


@pytest.mark.parametrize(
    "change",
    [
        {"estimate": ESTIMATE[:1]},
        {"estimate": None},
        {"error_covariance": -E},
        {"data_share": 2.0},
        {"gains": np.full(H.shape, np.nan)},
        {"pilot": np.full((DROPS, STEPS, USERS), 10**9)},
    ],
)
def test_a_damaged_saved_trace_is_refused(tmp_path, change):
    made().save(tmp_path / "own.npz")
    with np.load(tmp_path / "own.npz") as saved:
        variables = {name: a for name, a in (dict(saved) | change).items() if a is not None}
    np.savez(tmp_path / "own.npz", **variables)
    with pytest.raises(ValueError, match="damaged|positive semidefinite"):
        load_channels(tmp_path / "own.npz")


@pytest.mark.parametrize("write", [write_npz, write_mat5, write_mat73])
def test_a_file_names_them(tmp_path, write):
    write(tmp_path / "own", H=H, Hhat=ESTIMATE, C=E)
    options = {"axes": "drop,time,antenna,user", "antennas": 2, "data_share": 0.9, **NAMED}
    assert load_channels(tmp_path / "own", **options) == made(data_share=0.9)
    table = {"path": tmp_path / "own", "part": "eval", **options}
    mcpgym.load_scenario(channel={"trace": table}).save(tmp_path / "own.toml")
    restored = mcpgym.load_scenario(tmp_path / "own.toml").channel.trace
    assert restored == made(data_share=0.9).split()[1]


def test_several_arrays_and_the_axes_that_matlab_drops(tmp_path):
    arrays = {f"h{b}": H[0, :, 2 * b] for b in range(SITES)}
    arrays |= {f"e{b}": ESTIMATE[0, :, 2 * b] for b in range(SITES)}
    write_mat5(tmp_path / "own", C=E[0, ..., 0, 0].real, **arrays)
    options = {"variable": "h*", "estimate": "e*", "error_covariance": "C", "axes": "time,user"}
    holds(load_channels(tmp_path / "own", **options), ESTIMATE[:1, :, ::2], E[:1, ..., :1, :1])
    with pytest.raises(ValueError, match="estimate= names 'e0'.*one variable .* for each"):
        load_channels(tmp_path / "own", **options | {"estimate": "e0"})


def test_an_estimate_of_paths_gets_the_same_subcarriers(tmp_path):
    paths = np.moveaxis(H[0], 0, -1)
    tau = rng.uniform(0, 1e-6, paths.shape)
    write_npz(tmp_path / "own", a=paths, Hhat=0.8 * paths, tau=tau, C=np.ones((8, USERS)))
    options = {"axes": "antenna,user,path", "delays": "tau", "frequencies_hz": [0, 1e6], **NAMED}
    trace = load_channels(tmp_path / "own", **options)
    holds(trace, 0.8 * trace.episodes, np.ones((1, 1, 8, USERS, 1, 1)))


def test_inspect_tells_of_the_estimate(tmp_path):
    write_npz(tmp_path / "own", H=H, Hhat=ESTIMATE, C=E)
    made(data_share=0.95).save(tmp_path / "saved.npz")
    options = ["estimate=Hhat", "error_covariance=C", "data_share=0.95", "antennas=2"]
    flags = ["--axes=drop,time,antenna,user", *(f"--trace-option={one}" for one in options)]
    for name, *more in (["saved.npz"], ["own", *flags]):
        shown = CliRunner().invoke(main, ["inspect", str(tmp_path / name), *more]).output
        assert "Estimate" in shown and "95% of the samples carry data" in shown


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"estimate": None}, "error_covariance needs estimate"),
        ({"errors": None}, "estimate needs error_covariance"),
        ({"estimate": None, "errors": None, "data_share": 0.9}, "data_share=0.9.*leave"),
        ({"data_share": 0}, "data_share=0 must"),
        ({"estimate": ESTIMATE[0]}, r"shape \(5, 8, 3\); give .* \(2, 5, 8, 3\)"),
        ({"estimate": ESTIMATE.real}, "estimate is real"),
        ({"errors": E[0]}, r"give the shape \(4, 3, 2, 2\).* or \(2, 5, 4, 3, 2, 2\)"),
        ({"errors": E[0, 0].T}, r"has shape \(2, 2, 3, 4\)"),
        ({"errors": np.zeros(0)}, r"has shape \(0,\)"),
        ({"errors": 0.1}, r"has shape \(\)"),
        ({"antennas": None}, "give antennas=2"),
        ({"select": {"antenna": "1:7"}}, "keep equally many of each site's 2 antennas"),
        ({"errors": E * [[1, 9], [9, 1]]}, r"error_covariance\[0, 0, 0, 0\] is not positive semi"),
        ({"errors": ROOT}, "not Hermitian"),
        ({"errors": 1e40 * E}, "error_covariance is over 300 dB"),
        ({"channels": abs(H), "values": "gains"}, "values='gains'.*'pilots'"),
    ],
)
def test_bad_input_is_refused(wrong, message):
    with pytest.raises(ValueError, match=message):
        made(**wrong)


def test_a_covariance_in_other_units_gets_a_warning():
    with pytest.warns(UserWarning, match=r"error_covariance states .*e\+11 times the error"):
        made(1e-6 * H, 1e-6 * ESTIMATE, E / 2, gain_db=120)
    made(1e-6 * H, 1e-6 * ESTIMATE, 1e-12 * E, gain_db=120)
    made(ESTIMATE)  # a user who has no true channel gives the estimate twice
