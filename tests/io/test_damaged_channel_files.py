import contextlib
import gzip
import io
import pickle
import struct
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from channel_writers import WRITERS, random_channel, write_mat5, write_mat7
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpgym.io.channels import load_channels
from mcpgym.traces.trace import ChannelTrace

H = random_channel(3, 2, 2)
AXES = "time,antenna,user"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels"


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("kind", "examples"),
    [
        ("npy", 200),
        ("npz", 200),
        ("saved", 200),
        ("mat5", 8),
        ("mat7", 8),
        ("mat73", 12),
        ("hdf5", 12),
    ],
)
def test_damage_gives_our_error_or_a_trace(tmp_path, kind, examples):
    path = tmp_path / "channels.npz"
    if kind == "saved":
        ChannelTrace(H, sites_m=np.eye(2)).save(path)
    else:
        WRITERS[kind](path, H=H)
    options = {} if kind == "saved" else {"axes": AXES}
    intact = path.read_bytes()
    expected = load_channels(path, **options)

    @settings(derandomize=True, deadline=None, max_examples=examples, database=None)
    @given(st.integers(0, 2**32))
    def check(seed):
        rng = np.random.default_rng(seed)
        content = np.frombuffer(intact, np.uint8).copy()
        places = rng.choice(np.flatnonzero(content), rng.integers(1, 5))
        content[places] = rng.integers(256, size=len(places))
        path.write_bytes(content.tobytes())
        try:
            trace = load_channels(path, **options)
        except ValueError as error:
            assert str(error).startswith(f"{path}: ") and str(error).isprintable()
        else:
            assert np.isfinite(trace.episodes).all()
            assert trace == expected or kind not in ("npz", "saved")  # these have checksums

    check()


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_called_so(path, kind):
    WRITERS[kind](path, H=H)
    intact = path.read_bytes()
    for length in (0, 5, 40, len(intact) - 9):
        path.write_bytes(intact[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            load_channels(path, axes=AXES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x,y\n1,2\n", "no table of two or more rows"),
        (b"binary\0data", "not a .npy, .npz, MAT .* or HDF5 file"),
        (pickle.dumps(H), "nothing is unpickled"),
        (gzip.compress(b"data", mtime=0), "gzip"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"PK\x05\x06" + bytes(18), "without NumPy arrays"),
    ],
    ids=["text", "binary", "pickle", "gzip", "lfs", "zip"],
)
def test_a_foreign_file_is_called_so(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load_channels(path)


class Tripwire:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


@pytest.mark.parametrize("kind", ["npy", "npz"])
def test_objects_are_not_unpickled(path, tmp_path, kind):
    WRITERS[kind](path, array=np.array([Tripwire(tmp_path / "ran")]))
    for options in ({}, {"variable": "array"}):
        with pytest.raises(ValueError, match="never unpickled"):
            load_channels(path, **options)
    assert not (tmp_path / "ran").exists()


@contextlib.contextmanager
def little_memory():
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 2e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["npy", "npz", "mat7", "hdf5"])
def test_an_oversized_array_is_refused_unread(path, kind):
    WRITERS[kind](path, H=np.zeros((100, 100, 100), np.float32))
    with little_memory(), pytest.raises(ValueError, match=r"0.016 GB, more than max_gb=0.01"):
        load_channels(path, axes=AXES, max_gb=0.01)


def test_an_oversized_struct_is_refused_unread(path):
    write_mat7(path, data={"H": np.zeros((100, 100, 100))})
    with pytest.raises(ValueError, match="struct or cell of 0.008 GB"):
        load_channels(path, axes=AXES, max_gb=0.001)


def test_headers_that_claim_too_much(path):
    header = io.BytesIO()
    claim = {"descr": "<c16", "fortran_order": False, "shape": (10**4, 100, 100)}
    np.lib.format.write_array_header_1_0(header, claim)
    endless_header = b"\x93NUMPY\x02\x00\xff\xff\xff\xff" + bytes(10**7)
    for member, method, message in [
        (header.getvalue(), zipfile.ZIP_DEFLATED, "needs 1600000000 bytes, and 0 follow"),
        (endless_header, zipfile.ZIP_DEFLATED, "a header of 4294967295 bytes"),
        (endless_header, zipfile.ZIP_BZIP2, "method that NumPy does not use"),
    ]:
        with zipfile.ZipFile(path, "w", method) as archive:
            archive.writestr("H.npy", member)
        with little_memory(), pytest.raises(ValueError, match=message):
            load_channels(path, axes=AXES)


def test_hdf5_never_reaches_into_other_files(path, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["H"] = H
    (tmp_path / "other.raw").write_bytes(H.tobytes())
    with h5py.File(path, "w") as file:
        file["link"] = h5py.ExternalLink(tmp_path / "other.h5", "H")
        file["alias"] = h5py.SoftLink("/link")
        file.create_dataset("raw", H.shape, H.dtype, external=tmp_path / "other.raw")
        layout = h5py.VirtualLayout(H.shape, H.dtype)
        layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "H", H.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("chunk", (2, 2), "f4", chunks=(30_000, 30_000), maxshape=(None, None))
    with pytest.raises(ValueError, match="no array of numbers") as caught:
        load_channels(path, axes=AXES)
    for part in (
        "'link' (a link to another file",
        "'alias' (a link to '/link'",
        "'raw' (stored in other files",
        "'virtual' (stored in other files",
        "'chunk' (stored in chunks beyond max_gb",
    ):
        assert part in str(caught.value)


def test_an_unfinished_hdf5_array_is_not_filled_with_zeros(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", H.shape, H.dtype, chunks=(1, 2, 2))[:2] = H[:2]
    with pytest.raises(ValueError, match="never written"):
        load_channels(path, axes=AXES)


def test_a_type_code_that_crashes_scipy(path):
    write_mat5(path, H=H)
    real_part = struct.pack("<II", 9, H.real.nbytes)
    path.write_bytes(path.read_bytes().replace(real_part, struct.pack("<II", 8, H.real.nbytes), 1))
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_channels(path, axes=AXES)


def test_a_heap_that_sends_hdf5_into_a_loop(path):
    with h5py.File(path, "w") as file:
        file["H"] = H
        file["H"].attrs["MATLAB_class"] = "double"
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 48] = bytes(48)
    path.write_bytes(content)
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_channels(path, axes=AXES)


@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped only on Linux")
def test_a_cell_that_claims_a_billion_entries(path):
    write_mat5(path, H=np.array([[H, None]], object)[:, :1])
    dimensions = struct.pack("<IIii", 5, 8, 1, 1)
    path.write_bytes(path.read_bytes().replace(dimensions, struct.pack("<IIii", 5, 8, 1, 10**9), 1))
    with pytest.raises(ValueError, match="more memory than its arrays can need"):
        load_channels(path, axes=AXES)
