"""Channel files as other programs write them."""

import struct

import h5py
import numpy as np
import scipy.io

MATLAB_73_HEADER = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"


def random_channel(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return 3 * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def records(array, names=("real", "imag"), kind="<f8"):
    packed = np.empty(array.shape, [(name, kind) for name in names])
    packed[names[0]], packed[names[1]] = array.real, array.imag
    return packed


def write_npy(path, **variables):
    (array,) = variables.values()
    with open(path, "wb") as file:
        np.save(file, array)


def write_npz(path, **variables):
    with open(path, "wb") as file:
        np.savez_compressed(file, **variables)


def write_mat5(path, **variables):
    scipy.io.savemat(path, variables, appendmat=False)


def write_mat7(path, **variables):
    scipy.io.savemat(path, variables, appendmat=False, do_compression=True)


def write_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        for name, array in variables.items():
            file.create_dataset(name, data=array, compression="gzip", fletcher32=True)


def write_mat73(path, **variables):
    """HDF5 behind a 512-byte header, axes reversed. A list becomes a cell."""

    def store(file, name, value):
        if isinstance(value, list):
            cells = [store(file, f"#refs#/{name}{i}", inner).ref for i, inner in enumerate(value)]
            data, kind = np.array(cells, h5py.ref_dtype)[:, None], "cell"
        else:
            data, kind = records(value.T) if np.iscomplexobj(value) else value.T, "double"
        dataset = file.create_dataset(name, data=data)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with open(path, "r+b") as file:
        file.write(MATLAB_73_HEADER)


def mat_element(kind, data, order="<"):
    return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)


def write_mat5_big_endian(path, **variables):
    """Complex variables as MATLAB wrote them on SPARC; SciPy writes only the native order."""
    content = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"
    for name, array in variables.items():
        parts = [
            (6, struct.pack(">II", 0x806, 0)),
            (5, struct.pack(f">{array.ndim}i", *array.shape)),
            (1, name.encode()),
            (9, array.real.astype(">f8").tobytes("F")),
            (9, array.imag.astype(">f8").tobytes("F")),
        ]
        content += mat_element(14, b"".join(mat_element(*part, ">") for part in parts), ">")
    path.write_bytes(content)


WRITERS = {
    "npy": write_npy,
    "npz": write_npz,
    "mat5": write_mat5,
    "mat7": write_mat7,
    "mat5-big-endian": write_mat5_big_endian,
    "mat73": write_mat73,
    "hdf5": write_hdf5,
}
