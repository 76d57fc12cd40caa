"""Files as other programs write them."""

import struct
import zipfile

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
    """HDF5 behind a 512-byte header, axes reversed. A list or array of objects becomes a cell."""

    def store(file, name, value):
        if isinstance(value, list):
            cells = [store(file, f"#refs#/{name}{i}", inner).ref for i, inner in enumerate(value)]
            data, kind = np.array(cells, h5py.ref_dtype)[:, None], "cell"
        elif value.dtype.hasobject:
            cells = [store(file, f"#refs#/{name}{i}", v).ref for i, v in enumerate(value.T.flat)]
            data, kind = np.array(cells, h5py.ref_dtype).reshape(value.T.shape), "cell"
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


def cell_of(array, n_indices):
    """A MATLAB cell over the first axes of `array`."""
    cell = np.empty(array.shape[:n_indices], object)
    for index in np.ndindex(cell.shape):
        cell[index] = array[index]
    return cell


def write_netcdf(path, dimensions, attributes=(), **variables):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, array in variables.items():
            for dimension, length in zip(dimensions, array.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            stored = file.createVariable(name, array.dtype, dimensions)
            stored[:] = array
            for key, value in dict(attributes).items():
                setattr(stored, key, value)


def write_xlsx(path, **sheets):
    import openpyxl

    workbook = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)


def write_xls(path, **sheets):
    import xlwt

    workbook = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.add_sheet(name)
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    workbook.save(str(path))


def write_ods(path, repeat=1, **sheets):
    def cell(value):
        if isinstance(value, str):
            kind = f'office:value-type="string"><text:p>{value}</text:p'
        else:
            kind = f'office:value-type="float" office:value="{value}"><text:p/'
        return (
            f'<table:table-cell table:number-columns-repeated="{repeat}" {kind}></table:table-cell>'
        )

    row = f'<table:table-row table:number-rows-repeated="{repeat}">{{}}</table:table-row>'
    body = "".join(
        f'<table:table table:name="{name}">'
        + "".join(row.format("".join(map(cell, cells))) for cells in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{body}</office:spreadsheet>")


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
