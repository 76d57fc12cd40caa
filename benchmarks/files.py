"""CPU time and peak memory of `load_channels`, by format and size of the array."""

import os
import tempfile
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import scipy.io

import mcpgym

AXES = ("time", "antenna", "user")


def write(path: Path, H: np.ndarray) -> None:
    if path.suffix == ".npy":
        np.save(path, H)
    elif path.suffix == ".npz":
        np.savez(path, H=H)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"H": H})
    elif path.suffix == ".nc":
        with scipy.io.netcdf_file(path, "w") as file:
            parts = np.stack([H.real, H.imag], axis=-1)
            for name, length in zip(AXES + ("re_im",), parts.shape, strict=True):
                file.createDimension(name, length)
            file.createVariable("H", "d", AXES + ("re_im",))[:] = parts
    else:
        with h5py.File(path, "w") as file:
            file["H"] = H


def cpu_s() -> float:
    """User and system time, with that of the child process that parses all but NumPy's files."""
    return sum(os.times()[:4])


def main() -> None:
    load = mcpgym.load_channels
    print("| Format | Array (MB) | CPU time (s) | Peak of the calling process (MB) |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".npy", ".npz", ".mat", ".h5", ".nc"):
            for intervals in (100, 1_000, 10_000):
                H = np.random.default_rng(0).standard_normal((intervals, 25, 50)).view(complex)
                path = Path(folder) / f"channels{suffix}"
                write(path, H)
                tracemalloc.start()
                started = cpu_s()
                load(path, axes=None if suffix == ".nc" else AXES)
                seconds, peak = cpu_s() - started, tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                print(f"| {suffix} | {H.nbytes / 1e6:.0f} | {seconds:.2f} | {peak / 1e6:.0f} |")


if __name__ == "__main__":
    main()
