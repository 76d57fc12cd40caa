"""The layouts in which simulators and their users store channels."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from channel_writers import WRITERS, cell_of, random_channel, write_netcdf, write_npz

from mcpgym import ChannelTrace, load_channels

pytestmark = pytest.mark.filterwarnings("error")

NAMES = "subcarrier,time,site,antenna,user"
FULL = random_channel(6, 7, 3, 4, 5)
PATHS = random_channel(6, 7, 3, 4, 5, seed=1)  # path, time, site, antenna, user


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


def laid_out(array, subscripts):
    """Axes s (subcarrier or path), t, b, a and u in this order. v and d have length one."""
    present = "".join(letter for letter in subscripts if letter not in "vd")
    ones = [i for i, letter in enumerate(subscripts) if letter in "vd"]
    return np.expand_dims(np.einsum(f"stbau->{present}", array), ones)


@pytest.mark.parametrize(
    ("preset", "subscripts"),
    [
        ("sionna-rt", "bauvts"),
        ("sionna-rt-downlink", "uvbats"),
        ("sionna-rt-cir", "bauvst"),
        ("sionna-rt-cir-downlink", "uvbast"),
        ("sionna-cir", "dbauvst"),
        ("sionna-cir-downlink", "duvbast"),
        ("deepmimo-cir", "buvast"),
    ],
)
def test_presets(path, preset, subscripts):
    write_npz(path, h=laid_out(FULL, subscripts))
    trace = load_channels(path, axes=preset)
    expected = FULL.sum(axis=0, keepdims=True) if "cir" in preset else FULL
    assert (trace.n_sites, trace.antennas) == (3, 4)
    np.testing.assert_allclose(trace.episodes, expected.reshape(-1, 7, 12, 5))


@pytest.mark.parametrize("kind", ["mat7", "mat73"])
@pytest.mark.parametrize(
    ("preset", "subscripts"), [("quadriga", "buavst"), ("quadriga-downlink", "ubvast")]
)
def test_a_cell_of_quadriga_links(path, kind, preset, subscripts):
    WRITERS[kind](path, H=cell_of(laid_out(FULL, subscripts), 2))
    with pytest.warns(UserWarning, match="3 sites by 5 users|5 users by 3 sites"):
        assert load_channels(path, variable="H/*", axes=preset) == ChannelTrace(FULL, axes=NAMES)


def test_nested_cells_struct_arrays_and_numbered_names(path):
    expected = ChannelTrace(FULL[:, :1], axes=NAMES)
    links = laid_out(FULL[:, :1], "buvast")[..., 0]
    structs = cell_of(links, 2)
    nested = [{"user": cell_of(site, 1)} for site in links]
    for site in nested:
        site["user"][:] = [{"channel": link} for link in site["user"]]
    variables = {f"ue{u}_bs{b}": links[b, u] for b, u in np.ndindex(3, 5)}
    variables |= {"D": np.array(nested), "c": np.rec.fromarrays([structs], names="h")}
    scipy.io.savemat(path, variables, appendmat=False)
    for axes in ("user,antenna,subcarrier", "deepmimo"):
        assert load_channels(path, variable="D/*/user/*/channel", axes=axes) == expected
    assert load_channels(path, variable="ue*", axes="deepmimo") == expected
    assert load_channels(path, variable="c/h/*", axes="deepmimo", stack="site,user") == expected


def test_sites_and_their_sectors_are_all_sites(path):
    sectors = random_channel(2, 3, 4, 5)
    write_npz(path, **{f"site{b}_sector{s}": sectors[b, s] for b, s in np.ndindex(2, 3)})
    expected = ChannelTrace(sectors.reshape(6, 4, 5), axes="site,antenna,user")
    assert load_channels(path, variable="site*", axes="antenna,user") == expected


def test_links_may_differ_in_their_number_of_paths(path):
    coefficients = cell_of(laid_out(PATHS, "buavst"), 2)
    coefficients[1, 2] = coefficients[1, 2][:, :, :4]
    WRITERS["mat7"](path, H=coefficients)
    expected = PATHS.copy()
    expected[4:, :, 1, :, 2] = 0
    trace = load_channels(path, variable="H/*", axes="quadriga-cir", stack="site,user")
    np.testing.assert_allclose(trace.H, expected.sum(axis=0).reshape(7, 12, 5))
    with pytest.raises(ValueError, match="one shape"):
        load_channels(path, variable="H/*", axes="quadriga", stack="site,user")


@pytest.mark.parametrize("delay_axes", ["bus", "bauvs", "bauvst"])
def test_delays_give_the_fourier_transform_of_the_taps(path, delay_axes):
    # With tap n at the delay n/B, the response at k·B/N is the DFT. Each user's taps are shuffled.
    order = np.random.default_rng(0).permuted(np.tile(np.arange(6), (5, 1)), axis=1).T
    order = np.broadcast_to(order[:, None, None, None], PATHS.shape)
    tau = laid_out(order / 1e7, "bauvst")
    tau = {"bus": tau[:, 0, :, 0, :, 0], "bauvs": tau[..., 0], "bauvst": tau}[delay_axes]
    write_npz(path, a=laid_out(np.take_along_axis(PATHS, order, 0), "bauvst"), tau=tau)
    options = {"axes": "sionna-rt-cir", "delays": "tau", "frequencies_hz": np.arange(6) * 1e7 / 6}
    trace = load_channels(path, **options)
    np.testing.assert_allclose(trace.episodes, np.fft.fft(PATHS, axis=0).reshape(6, 7, 12, 5))
    assert load_channels(**trace.source) == trace


def test_the_powers_of_paths_add():
    trace = ChannelTrace([[[0, 10, -np.inf]]], axes="site,user,path", values="gains_db")
    assert trace.H.item() == pytest.approx(11)


def test_a_column_major_writer_needs_the_names_reversed(path):
    H = random_channel(8, 6, 50)
    WRITERS["hdf5"](path, re=H.real.T, im=H.imag.T)
    trace = load_channels(path, variable="re", imag="im", axes="time,user,antenna")
    assert trace == ChannelTrace(H, axes="antenna,user,time")


def test_netcdf_names_its_own_axes(path):
    H = random_channel(5, 4, 2)
    write_netcdf(path, ("t", "ap", "ue"), re=H.real, im=H.imag)
    expected = ChannelTrace(H, axes="time,site,user")
    for axes in (None, "time,site,user"):
        assert load_channels(path, variable="re", imag="im", axes=axes) == expected
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_channels(path, variable="re", imag="im")


@pytest.mark.parametrize("version", [3, 4])
def test_netcdf_values_are_unpacked(path, version):
    stored = np.array([[4, -99], [0, 8]], "i2")
    attributes = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": np.int16(-99)}
    if version == 3:
        write_netcdf(path, ("user", "site"), attributes, g=stored)
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("g", data=stored).attrs.update(attributes)
            for axis, name in enumerate(["user", "site"]):
                file.create_dataset(name, data=[0, 1]).make_scale()
                file["g"].dims[axis].attach_scale(file[name])
    assert load_channels(path, values="gains", zero_nan=True).H.tolist() == [[[12, 10], [0, 14]]]


def test_positions_that_every_drop_repeats():
    xyz = np.arange(12.0).reshape(4, 3)
    repeated = np.tile(xyz, (5, 1, 1))
    for sites_m in (repeated, repeated.T, repeated[..., :2] @ [1, 1j]):
        trace = ChannelTrace(np.ones((4, 1)), sites_m=sites_m)
        np.testing.assert_array_equal(trace.sites_m, xyz[:, :2])
    repeated[2, 0, 0] = 99
    with pytest.raises(ValueError, match="differs from drop to drop"):
        ChannelTrace(np.ones((4, 1)), sites_m=repeated)


@pytest.mark.parametrize("seed", range(20))
def test_fading_alone_is_not_taken_for_independent_drops(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(2, 60), rng.integers(2, 30), rng.integers(1, 8))
    spread_db = rng.choice([0, 3, 12])
    amplitude = 10 ** (spread_db * rng.standard_normal(shape[1:]) / 20)
    assert ChannelTrace(amplitude * random_channel(*shape, seed=seed)).n_sites == shape[1]


def test_a_scale_or_association_that_makes_no_sense_is_said(path):
    unit = laid_out(FULL / np.sqrt((abs(FULL) ** 2).mean((0, 1, 3), keepdims=True)), "bauvts")
    write_npz(path, h=unit)
    with pytest.warns(UserWarning, match="normalize=False"):
        load_channels(path, axes="sionna-rt")
    write_npz(path, g=np.eye(4) * 1000 + 1)
    with pytest.warns(UserWarning, match="only 0% of the intervals, and 30 dB below"):
        load_channels(path, axes="site,user", values="gains", serving=[1, 2, 3, 0])


@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped only on Linux")
def test_a_memory_limit_is_used_in_full_and_then_blamed(path):
    with h5py.File(path, "w") as file:
        h = file.create_dataset("h", (35, 1000, 1000), "c16", chunks=(1, 1000, 1000), compression=1)
        h[0] = 1
        chunk = h.id.read_direct_chunk((0, 0, 0))[1]
        for i in range(1, 35):
            h.id.write_direct_chunk((i, 0, 0), chunk)
    code = """
import resource, sys, mcpgym
for limit in (3_500_000_000, 600_000_000):
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    try:
        print(mcpgym.load_channels(sys.argv[1], axes="time,site,user", select={"time": 0}).n_sites)
    except ValueError as error:
        print(error)
"""
    loaded, refused = subprocess.check_output([sys.executable, "-c", code, path]).splitlines()
    assert loaded == b"1000" and b"0.6 GB of memory" in refused and b"ulimit" in refused
