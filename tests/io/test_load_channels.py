import os
import struct
import tomllib

import h5py
import numpy as np
import pytest
import tomli_w
from channel_writers import (
    WRITERS,
    mat_element,
    random_channel,
    records,
    write_hdf5,
    write_mat7,
    write_mat73,
    write_npy,
    write_npz,
)

from mcpgym.io.channels import load_channels
from mcpgym.traces.trace import ChannelTrace

pytestmark = pytest.mark.filterwarnings("error")

H = random_channel(5, 4, 3)
AXES = "time,antenna,user"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Kanäle [1].dat"


def test_sionna_file_gives_sionnas_own_rates(shared_data):
    file = shared_data / "sionna_uma_21x2.npz"
    trace = load_channels(file, variable="h_freq", axes="sionna", gain_db=122)
    assert trace.episodes.shape == (2, 40, 42, 21) and trace.antennas == 2
    first = trace.H[0]
    mse = np.diag(np.linalg.inv(np.eye(21) + first.conj().T @ first)).real
    with np.load(file) as saved:
        np.testing.assert_allclose(-np.log2(mse), saved["full_cooperation_rates"], atol=1e-9)
    load = np.bincount(trace.serving, minlength=21)
    assert (load.min(), load.max()) == (0, 3)
    with pytest.warns(UserWarning, match="scaling is probably missing"):
        load_channels(file, axes="sionna")


def test_matlabs_own_file_is_decoded(shared_data):
    trace = load_channels(shared_data / "matlab_complex_v73.mat", axes="antenna,user")
    assert trace.H.tolist() == [[[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]]


@pytest.mark.parametrize("write", [write_npy, write_npz, write_hdf5])
def test_either_byte_order_and_memory_order(path, write):
    single = H.astype(np.complex64)
    for array in (np.asfortranarray(single.astype(">c8")), records(single, ("Re", "Im"), ">f4")):
        write(path, H=array)
        assert load_channels(path, axes=AXES) == ChannelTrace(single)


@pytest.mark.parametrize("kind", ["npz", "mat7", "mat73"])
def test_real_and_imaginary_parts_in_two_variables(path, kind):
    counts = np.round(H * 100)
    WRITERS[kind](path, H_re=counts.real.astype(">i2"), H_im=counts.imag)
    assert load_channels(path, variable="H_re", imag="H_im", axes=AXES) == ChannelTrace(counts)


def test_one_array_a_site_in_numeric_order(path):
    full = random_channel(11, 3, 1, 2, 2, 4)
    write_npz(path, **{f"bs{b}": full[b] for b in reversed(range(11))})
    expected = ChannelTrace(full, axes="site,user,user_antenna,antenna,subcarrier,time")
    assert load_channels(path, variable="bs*", axes="deepmimo") == expected
    two = load_channels(path, variable=["bs10", "bs2"], axes="deepmimo")
    np.testing.assert_array_equal(two.H, expected.H[:, [20, 21, 4, 5]])


def test_structs_cells_and_objects_of_a_mat_file(path):
    cells = np.empty(4, object)
    cells[:] = [H[:, b] for b in range(4)]
    write_mat7(path, data={"H": H, "note": "text", "sites": cells})
    flags = mat_element(6, struct.pack("<II", 17, 0))
    names = b"".join(mat_element(1, word) for word in (b"title", b"MCOS", b"string"))
    path.write_bytes(path.read_bytes() + mat_element(14, flags + names))
    assert load_channels(path, variable="data.H", axes=AXES) == ChannelTrace(H)
    assert load_channels(path, variable="data/sites/*", axes="time,user") == ChannelTrace(H)
    write_mat73(path, sites=list(cells))
    assert load_channels(path, variable="sites/*", axes="time,user") == ChannelTrace(H)


def test_axes_that_matlab_dropped(path):
    write_mat7(path, H=H[0])
    assert load_channels(path, axes="quadriga") == ChannelTrace(H[0])


def test_a_quadriga_downlink_is_suspected(path):
    write_npy(path, H=random_channel(2, 8, 1, 3))
    with pytest.warns(UserWarning, match="quadriga-downlink"):
        load_channels(path, axes="quadriga")


def test_association_and_positions_from_the_file(path):
    sites_m = np.arange(8.0).reshape(4, 2)
    write_mat7(path, H=H, cell=np.array([[2.0], [1.0], [2.0]]), xy=sites_m)
    options = {"axes": AXES, "serving": "cell", "sites_m": "xy"}
    with pytest.raises(ValueError, match="give first_site=1 or 0"):
        load_channels(path, **options)
    expected = ChannelTrace(H, serving=[1, 0, 1], sites_m=sites_m)
    assert load_channels(path, first_site=1, **options) == expected


def test_a_lone_matrix_is_read_with_a_notice(path):
    write_npy(path, H=H[0])
    with pytest.warns(UserWarning, match=r"\(4, 3\) as axes='antenna,user'"):
        assert load_channels(path) == ChannelTrace(H[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"'H' \(5, 4, 3\), 'beta' \(2, 4, 3\); give variable="),
        ({"variable": "h"}, r"not in the file; it has 'H' \(5, 4, 3\).*'note' \(text\)"),
        ({"variable": "H"}, r"axes of 'H' \(5, 4, 3\) are unclear; give axes="),
        ({"variable": "H", "axes": "sionna"}, r"shape \(5, 4, 3\)"),
        ({"variable": "beta", "axes": "drop,site,user"}, "is real; give imag=.*values='gains'"),
        ({"variable": "H", "imag": "beta"}, "one shape"),
        ({"variable": "beta", "imag": "beta"}, "one other variable"),
        ({"variable": "note"}, r"cannot be read \(text\)"),
        ({"variable": "H", "axes": AXES, "max_gb": 5e-7}, "more than max_gb"),
        ({"variable": "H", "axes": AXES, "first_site": 1}, "needs serving="),
        ({"part": "test"}, "train, eval"),
        ({"train_fraction": 0.5}, "need part="),
    ],
)
def test_nothing_is_guessed(path, options, message):
    write_npz(path, H=H, beta=np.ones((2, 4, 3)), note="text", carrier_hz=2e9)
    with pytest.raises(ValueError, match=message):
        load_channels(path, **options)


def test_groups_of_an_hdf5_file(path):
    with h5py.File(path, "w") as file:
        file["run/H"], file["run/times"], file["note"] = H, np.arange(5), "text"
        file["run/loop"] = file["run"]
    assert load_channels(path, axes=AXES) == ChannelTrace(H)


@pytest.mark.parametrize("part", ["train", "eval"])
def test_the_source_rebuilds_a_trace_through_toml(path, part):
    write_npy(path, H=H)
    options = {"axes": AXES, "snr_db": np.float32(9), "select": {"user": slice(1, None)}}
    options["serving"] = np.array([3, 0])
    piece = load_channels(path, **options).split(0.6)[part == "eval"]
    assert load_channels(path, part=part, train_fraction=0.6, **options) == piece
    assert load_channels(**tomllib.loads(tomli_w.dumps(piece.source))) == piece
    assert piece.split()[0].source is None


@pytest.mark.parametrize("values", ["channel", "gains"])
def test_a_saved_trace_loads_without_options(tmp_path, values):
    array = random_channel(2, 2, 5, 4, 3)
    array = array if values == "channel" else abs(array)
    array[1, 0, 2] = np.nan
    handover = np.random.default_rng(0).integers(2, size=(5, 3))
    options = {"antennas": 2, "serving": handover, "sites_m": [[0, 0], [9, 9]], "skip_nan": True}
    with pytest.warns(UserWarning, match="skipped"):
        trace = ChannelTrace(array, axes=f"drop,subcarrier,{AXES}", values=values, **options)
    trace.save(tmp_path / "trace.npz")
    loaded = load_channels(tmp_path / "trace.npz")
    assert loaded == trace and loaded.lengths.tolist() == [5, 5, 4, 5]
    np.testing.assert_array_equal(loaded.episode(0)[1], handover)
    louder = load_channels(tmp_path / "trace.npz", gain_db=20, part="eval")
    factor = 10 if values == "channel" else 100
    np.testing.assert_allclose(louder.episodes, factor * trace.episodes[2:])


def test_saved_traces_are_guarded(tmp_path):
    file = tmp_path / "trace.npz"
    ChannelTrace(H).save(file)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        ChannelTrace(2 * H).save(file)
    with pytest.raises(ValueError, match="trace.npz"):
        ChannelTrace(H).save(tmp_path / "trace.mat")
    with pytest.raises(ValueError, match="needs no antennas="):
        load_channels(file, antennas=2)
    with np.load(file) as saved:
        variables = dict(saved)
    for change, message in [
        ({"mcpgym_trace_format": 3}, "version 3.*upgrade"),
        ({"mcpgym_trace_format": 2}, "do not fit together"),
        ({"lengths": [6]}, "do not fit together"),
        ({"serving": variables["serving"] + 4}, "numbered 0 to 3"),
    ]:
        np.savez(file, **{**variables, **change})
        with pytest.raises(ValueError, match=message):
            load_channels(file)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.npy"):
        load_channels(tmp_path / "absent.npy")
    with pytest.raises(ValueError, match="folder"):
        load_channels(tmp_path)
    with pytest.raises(TypeError, match="ndarray"):
        load_channels(H)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(ValueError, match="not a regular file"):
            load_channels(tmp_path / "pipe")
