"""Telling a file's format by its content: its name may lie."""

import re
import zipfile
from pathlib import Path
from typing import IO

from mcpgym.io import text_table

ARRAY_FORMATS = ("npy", "npz", "mat", "hdf5", "netcdf")
MAP_FORMATS = ("geojson", "kml", "kmz")

_NPY_MAGIC = b"\x93NUMPY"
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_CUT_HEADERS = (_NPY_MAGIC, _HDF5_MAGIC[:6], b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")
_MAT_V5_MARKS = (b"\x00\x01IM", b"\x01\x00MI")
_START_BYTES = 4096
_BINARY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc", ".xlsx", ".xls", ".ods", ".kmz")

# A workbook keeps cells that are formatted but empty. A block of a sheet without the XML of any
# value is such padding, of which a workbook may have this many times its limit.
_SHEET = re.compile(r"xl/worksheets/[^/]*\.xml|content\.xml")
_VALUE_MARKS = (b"v>", b"is>", b"value-type")
_BLOCK_BYTES, _MOST_PADDING = 8192, 10

_UNPACK = "unpack it first"
_TO_NUMPY = "save the array with np.save"
_TO_GEOJSON = "convert it with ogr2ogr sites.geojson FILE, or export GeoJSON from QGIS"
# Formats that are named but not read. These patterns match the first bytes.
_FOREIGN = {
    rb"\x80[\x02-\x05]": "a Python pickle, and nothing is unpickled; if you trust it, load it "
    f"yourself and {_TO_NUMPY}",
    rb"\x1f\x8b": f"packed with gzip; {_UNPACK}",
    rb"BZh\d1AY": f"packed with bzip2; {_UNPACK}",
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": f"packed with xz or zstd; {_UNPACK}",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \0]": f"a 7z, RAR or tar archive; {_UNPACK}",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    rb"# Created by Octave|Octave-1-": "in Octave's own format; save it with -v7",
    rb"[\0\x0a\x14]\0\0\0.{8}[\0\1]\0\0\0.\0\0\0\w+\0": "a MAT v4 file; save it with -v7",
    rb"CDF\x05": "a NetCDF file of 64-bit data; convert it with nccopy -k nc4",
    rb"\x0e\x03\x13\x01": "an HDF4 file; convert it with h4toh5",
    rb"PAR1\x15|ARROW1\0": "a Parquet or Arrow table; read it with pandas and save it as CSV",
    rb'.{4}\0{4}\{"': f"a safetensors file; load it with that package and {_TO_NUMPY}",
    rb"TDSm": f"a TDMS file; load it with npTDMS and {_TO_NUMPY}",
    rb"SQLite format 3\0": f"a GeoPackage or SQLite database; {_TO_GEOJSON}",
    rb"\0\0\x27\x0a": f"a shapefile; {_TO_GEOJSON}",
    rb"\x03.[\x01-\x0c][\x01-\x1f].{8}\0{16}": "a dBASE table; save it as CSV from a spreadsheet",
    rb".{6}OSMHeader": f"an OpenStreetMap extract; {_TO_GEOJSON}",
    rb"%PDF-": "a PDF document; copy its table into a spreadsheet and save that",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image; export the numbers behind it as CSV",
}
# These match the start of the text, and the first that does counts.
_MARKUP = {
    r"<.*<(\w+:)?kml\b|<kml\b": "kml",
    r'\{\s*"|\[\s*[\[{]|(//|/\*|```).*"FeatureCollection"': "geojson",
}
_FOREIGN_MARKUP = {
    r"<(!doctype )?html": "a web page; download the raw file, or save its table as CSV",
    r"(<.*)?<(gpx|osm|gml:\w+)\b": f"GPX, GML or OpenStreetMap XML; {_TO_GEOJSON}",
    r"<\?xml": "XML, but not KML; open it in a spreadsheet or GIS and save it as CSV",
}
# These match the name of a member of a zip archive, and the first that does counts.
_ZIPPED = {
    r".*\.npy": "npz",
    r"xl/workbook\.(xml|bin)|content\.xml": "workbook",
    r".*\.kml": "kmz",
}
_FOREIGN_ZIPPED = {
    r".*/data\.pkl": "a PyTorch file; load it with torch.load, then np.save tensor.numpy()",
    r".*\.shp": f"a zipped shapefile; {_UNPACK}, then {_TO_GEOJSON}",
}


def damaged(detail: object) -> ValueError:
    """The error for a file that cannot be parsed."""
    text = " ".join(str(detail).split())[:200]
    printable = "".join(c if c.isprintable() else "?" for c in text)
    return ValueError(f"the file is truncated or damaged ({printable}); copy or save it again")


def unrecognised(path: Path) -> ValueError:
    """The error for a file that is neither text nor of a format that `recognise` knows."""
    if path.suffix.lower() in _BINARY_SUFFIXES:
        return damaged(f"it does not start as a {path.suffix} file does")
    return ValueError(
        "this is not a .npy, .npz, MAT (v5 to v7.3), NetCDF or HDF5 file, and neither a workbook "
        "nor text; save channels with np.save, and a site list as CSV"
    )


def recognise(path: Path) -> str:
    """One of `ARRAY_FORMATS` and `MAP_FORMATS`, "workbook", or for anything else "text".

    Raises:
        ValueError: The format is known but not read. The message says how to convert it.
    """
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
        if start.startswith(_NPY_MAGIC):
            return "npy"
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return _zip_format(file)
        if start[124:128] in _MAT_V5_MARKS:
            return "mat"
        if _is_hdf5(file, path.stat().st_size):
            return "hdf5"
    if start.startswith((b"CDF\x01", b"CDF\x02")):
        return "netcdf"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return "workbook"
    if not start:
        raise damaged("it is empty")
    if any(magic.startswith(start[: len(magic)]) for magic in _CUT_HEADERS):
        raise damaged("its header is incomplete")
    for magic, what in _FOREIGN.items():
        if re.match(magic, start, re.DOTALL):
            raise ValueError(f"this is {what}")
    text = next(text_table.decodings(start, None)).lstrip()
    for pattern, what in (_MARKUP | _FOREIGN_MARKUP).items():
        if re.match(pattern, text, re.DOTALL | re.IGNORECASE):
            if what in MAP_FORMATS:
                return what
            raise ValueError(f"this is {what}")
    return "text"


def _is_hdf5(file: IO[bytes], size: int) -> bool:
    """The signature stands at byte 0, or after a user block of 512, 1024, 2048, ... bytes."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC:
            return True
        offset = max(512, 2 * offset)
    return False


def _zip_format(file: IO[bytes]) -> str:
    try:
        names = zipfile.ZipFile(file).namelist()
    except Exception as error:  # zipfile answers damage with many kinds of exception
        raise damaged(f"a workbook or archive that cannot be opened: {error}") from None
    for pattern, what in (_ZIPPED | _FOREIGN_ZIPPED).items():
        if any(re.fullmatch(pattern, name, re.IGNORECASE) for name in names):
            if pattern in _ZIPPED:
                return what
            raise ValueError(f"this is {what}")
    raise ValueError(f"this is a zip archive without NumPy arrays, sheets or KML; {_UNPACK}")


def unpacks_safely(member: zipfile.ZipInfo) -> bool:
    """Whether zipfile bounds the output while it unpacks this member."""
    return member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)


def content_size(path: Path, limit: int) -> int:
    """The bytes of a file, or of what a zip archive holds besides pictures and empty cells.

    Empty cells are sought only in an archive beyond the `limit`, and only while that may help.
    """
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return path.stat().st_size
        archive = zipfile.ZipFile(file)
        members = [m for m in archive.infolist() if not re.search(r"\.(png|jpe?g)$", m.filename)]
        whole = sum(member.file_size for member in members)
        if not limit < whole <= _MOST_PADDING * limit:
            return whole
        sheets = [m for m in members if _SHEET.fullmatch(m.filename) and unpacks_safely(m)]
        size = whole - sum(sheet.file_size for sheet in sheets)
        try:
            for stream in map(archive.open, sheets):
                while size <= limit and (block := stream.read(_BLOCK_BYTES)):
                    size += len(block) * any(mark in block for mark in _VALUE_MARKS)
        except Exception as error:  # zipfile answers damage with many kinds of exception
            raise damaged(error) from None
    return size if size <= limit else whole
