"""What a file states about its own numbers: types, hemispheres, units and padding."""

import json
import os
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from channel_writers import random_channel, write_mat7, write_netcdf, write_xlsx

from mcpgym import ChannelTrace, load_channels, load_sites
from mcpgym.io.parser_process.netcdf import unpacked

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
SOUTH_WEST = [(33.9, 70.6), (33.88, 70.6), (33.89, 70.62)]
XY_KM = [(0.0, 0.0), (1.5, 0.0), (0.25, 2.0)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


@pytest.fixture
def load(path):
    def load(header, form="", rows=(), **options):
        path.write_text("\n".join([header, *(form.format(*row) for row in rows)]), "utf-8")
        return load_sites(path, **options)

    return load


@pytest.mark.parametrize(
    ("kind", "stored", "attributes", "expected"),
    [
        ("i2", [-32767, 4], {"scale_factor": 0.5}, [NAN, 2]),
        ("i4", [-2147483647, -32767], {}, [NAN, -32767]),
        ("i8", [-9223372036854775806, 1], {}, [NAN, 1]),
        ("u2", [65535, 1], {}, [NAN, 1]),
        ("u4", [4294967295, 1], {}, [NAN, 1]),
        ("u8", [18446744073709551614, 1], {}, [NAN, 1]),
        ("f4", [9.96921e36, 1], {}, [NAN, 1]),
        ("i1", [-127, 1], {}, [-127, 1]),
        ("u1", [255, 1], {}, [255, 1]),
        ("i2", [-32767, 7], {"_FillValue": 7}, [-32767, NAN]),
        ("i1", [-121, -1], {"_Unsigned": b"true", "_FillValue": np.int8(-1)}, [135, NAN]),
        ("i1", [-121, -1], {"_Unsigned": "True", "missing_value": 255}, [135, NAN]),
        ("i1", [-121, 1], {"_Unsigned": "false"}, [-121, 1]),
        ("i2", [-2, -32767], {"_Unsigned": "true", "add_offset": 1.0}, [65535, NAN]),
        ("i1", [-121, -2], {"valid_range": [0, 250]}, [135, NAN]),
        ("i1", [-121, -2], {"_Unsigned": "true", "valid_max": np.int8(-6)}, [135, NAN]),
        ("i2", [-1, 9, 99], {"valid_min": 0, "valid_max": 50, "scale_factor": 9}, [NAN, 81, NAN]),
        ("i1", [-30, -90], {"valid_range": [40.0, 160.0], "add_offset": 100.0}, [70, NAN]),
    ],
)
def test_netcdf_conventions(kind, stored, attributes, expected):
    np.testing.assert_array_equal(unpacked(np.array(stored, f">{kind}"), attributes), expected)


def test_the_conventions_apply_to_both_versions_of_netcdf(path):
    options = {"axes": "site,user", "values": "gains", "zero_nan": True}
    write_netcdf(path, ("site", "user"), {"_Unsigned": "true"}, g=np.array([[100, -121]], "i1"))
    assert load_channels(path, **options).H.tolist() == [[[100, 135]]]
    with h5py.File(path, "w") as file:
        g = file.create_dataset("g", data=np.array([[5, 8], [-32767, 2]], "i2"))
        file.create_dataset("site", data=[0, 1]).make_scale()
        g.dims[0].attach_scale(file["site"])
    assert load_channels(path, **options).H.tolist() == [[[5, 8], [0, 2]]]


def test_the_units_of_positions_and_delays(path):
    with h5py.File(path, "w") as file:
        file["a"] = np.ones((3, 1, 1), complex)
        for name, values, unit in [("xy", XY_KM, "km"), ("tau", [250], "ns"), ("f", [1], "MHz")]:
            file.create_dataset(name, data=values).attrs["units"] = unit
    names = {"variable": "a", "sites_m": "xy", "delays": "tau", "frequencies_hz": "f"}
    trace = load_channels(path, axes="site,user,path", **names)
    np.testing.assert_allclose(trace.sites_m, np.multiply(XY_KM, 1000))
    np.testing.assert_allclose(trace.H, -1j)


def test_any_axis_splits(path):
    H = random_channel(4, 5, 3, 2)
    expected = ChannelTrace(H, axes="drop,time,site,user")
    assert ChannelTrace(H.reshape(60, 2), axes="drop*time=5*site=3,user") == expected
    sideways = H.transpose(2, 0, 3, 1).reshape(12, 10)
    assert ChannelTrace(sideways, axes=["ap=3 * drop", "ue*time=5"]) == expected
    write_mat7(path, **{f"drop{d}": H[d].reshape(15, 2) for d in range(4)})
    trace = load_channels(path, variable="drop*", stack="drop", axes="time*site=3,user")
    assert trace == expected == load_channels(**trace.source)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("drop*site,user", "all names but one"),
        ("drop*site=5,user", "length 12 cannot be"),
        ("site=3,user", "length 12 cannot be"),
        ("drop*site=N,user", "write a length"),
        ("drop*site=0,user", "write a length"),
        ("drop*site=3,time,user", "one entry for each axis"),
    ],
)
def test_a_split_must_fit(axes, message):
    with pytest.raises(ValueError, match=message):
        ChannelTrace(np.ones((12, 2)), axes=axes)


def test_a_site_that_matlab_dropped_keeps_its_antennas(path):
    write_mat7(path, H=random_channel(4, 3))
    with pytest.warns(UserWarning, match="antenna 4, user 3, site 1"):
        trace = load_channels(path, axes="antenna,user,site")
    assert (trace.n_sites, trace.antennas) == (1, 4)


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("Latitude (S),Longitude (W)", "{},{}", {}),
        ("lon_west,lat_south", "{1},{0}", {}),
        ("Lat [°S],Lon [°W]", "{},{}", {}),
        ("S Lat,Long", "{},-{}", {}),
        ("lat,lon\ndeg S,deg W", "{},{}", {}),
        ("lat,lon\ndegrees_south,degrees_west", "{},{}", {"columns": [0, 1]}),
        ("South,West", "{},{}", {"columns": [0, 1], "units": "degrees"}),
        ("Latitude (S),Longitude (W)", "{} S,{}W", {}),
        ("Latitude (N),Longitude (E)", "-{},-{}", {}),
        ("lat,lon", "{} South,{} west", {}),
        ("x,y", "{1} W,{0} S", {}),
        ("name,position", "A,{1}W {0}S", {}),
    ],
)
def test_a_hemisphere_wherever_it_is_stated(load, header, form, options):
    expected = load("lat,lon", "-{},-{}", SOUTH_WEST)
    assert expected[1, 1] > expected[0, 1] and expected[2, 0] < expected[0, 0]
    np.testing.assert_allclose(load(header, form, SOUTH_WEST, **options), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "form", "notice"),
    [
        ("Latitude (S),Longitude (W)", "-{},-{}", "negative numbers are read as [SW] too"),
        ("lat,hemisphere,lon", "{},S,-{}", "only one coordinate"),
        ("lon,lat", "{}S,{}W", "column 0 is read as the latitude"),
        ("lon,a,lat,b", "{},S,{},W", "is read as the latitude|hemisphere of the angle"),
    ],
)
def test_a_doubtful_hemisphere_is_said(load, header, form, notice):
    with pytest.warns(UserWarning, match=notice):
        sites = load(header, form, SOUTH_WEST)
    np.testing.assert_allclose(sites, load("lat,lon", "-{},-{}", SOUTH_WEST), atol=1e-6)


@pytest.mark.parametrize(
    "header",
    ["lat (S negative),lon (- for W)", "lat (N/S),lon (E/W)", "s_lat,s_lon", "lat (d m s),lon"],
)
def test_headings_that_state_no_hemisphere(load, header):
    with pytest.warns(UserWarning, match="position is taken from"):
        sites = load(header, "{},{}", SOUTH_WEST)
    np.testing.assert_allclose(sites, load("lat,lon", "{},{}", SOUTH_WEST))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("lat,ns,lon,ew", "{:08.3f},N,{:09.3f},W"),
        ("lat,ns,lon,ew", "{},N,{},W"),
        ("lat,ns,lon,ew", "{:e},N,{:e},W"),
        ("lat,lon", "{}N,{} W"),
        ("Latitude (N),Longitude (W)", "{},{}"),
    ],
)
def test_degrees_and_minutes_of_gps_loggers(load, header, form):
    expected = load("lat,lon\n51.5,-0.125\n51.51,-0.125\n51.5,-0.1")
    sites = load(header, form, [(5130.0, 7.5), (5130.6, 7.5), (5130.0, 6.0)])
    np.testing.assert_allclose(sites, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("Coordinates in km\nx,y", "{},{}", {}),
        ("x,y", "{} km,{}km", {}),
        ("x,y,unit", "{},{},km", {}),
        ("x,y\n[km],", "{},{}", {}),
        ("a,b\nkm,km", "{},{}", {"columns": [0, 1]}),
        ("x,y", "{},{}", {"units": "km"}),
    ],
)
def test_a_unit_wherever_it_is_stated(load, header, form, options):
    np.testing.assert_allclose(load(header, form, XY_KM, **options), np.multiply(XY_KM, 1000))


@pytest.mark.parametrize("content", ["x_m,y_m\nkm,km\n0,0", "x,y\n1 km,5 m", "x_m,y_m\n1 km,1 km"])
def test_units_that_contradict_each_other_are_refused(load, content):
    with pytest.raises(ValueError, match="in one unit"):
        load(content)


def test_metres_are_assumed_aloud(load):
    with pytest.warns(UserWarning, match="taken as metres; units='m' or the headings x_m and y_m"):
        assumed = load("Sites within 5 km\nx,y,height,unit\n0,0,90,ft\n500,0,90,ft").tolist()
    assert assumed == load("x,y\n0,0\n500,0", units="m").tolist() == [[0, 0], [500, 0]]
    with pytest.warns(UserWarning, match="taken as metres"):
        assert assumed == load("Height unit: ft\nx,y,km\n0,0,1\n500,0,2").tolist()
    assert assumed == load("x_m,y_m\n0,0\n500,0").tolist()


@pytest.mark.parametrize("indent", [None, 2])
def test_a_geojson_text_sequence(load, indent):
    points = [{"type": "Point", "coordinates": [lon, lat]} for lat, lon in SOUTH_WEST]
    text = "".join(f"\x1e{json.dumps(point, indent=indent)}\n" for point in points)
    np.testing.assert_allclose(load(text), load("lat,lon", "{},{}", SOUTH_WEST))


def write_padded(path, rows, padding):
    write_xlsx(path, sheet=rows)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data.replace(b"</sheetData>", padding + b"</sheetData>"))


def test_formatted_empty_cells_do_not_count_towards_a_workbooks_size(path):
    empty = b'<row ht="15" customHeight="1" spans="1:3" thickBot="1"><c s="0"/></row>'
    write_padded(path, [["x_km", "y_km"], *XY_KM], empty * 750_000)
    np.testing.assert_allclose(load_sites(path), np.multiply(XY_KM, 1000))
    options = {"axes": "site,user", "values": "gains", "max_gb": 0.01}
    write_padded(path, [[1.5, 2], [3, 4.5]], empty * 20_000)
    assert load_channels(path, **options).H.tolist() == [[[1.5, 2], [3, 4.5]]]
    for padding in (b"<row><c><v>1</v></c></row>" * 30_000, empty * 100_000):
        write_padded(path, [[1.5, 2], [3, 4.5]], padding)
        with pytest.raises(ValueError, match="more than max_gb"):
            load_channels(path, **options)


def test_a_name_beyond_an_ascii_locale(tmp_path):
    (tmp_path / "Münster.csv").write_text("x_m,y_m\n0,0\n500,0\n")
    (tmp_path / "city.toml").write_text('network.sites = "Münster.csv"', "utf-8")
    code = "import mcpgym; print(mcpgym.load_scenario('city.toml').network.sites[1])"
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    shown = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=ascii_only)
    assert shown.strip() == b"(500.0, 0.0)"


@pytest.mark.parametrize(
    ("header", "form"),
    [("site, user, gain", "{}, {}, {}"), ("site,user,gain\n-,-,dB", "{},{},{}")],
)
def test_a_list_of_links_with_spaces_or_a_row_of_units(path, header, form):
    rows = [form.format(b + 1, u + 1, 2 * b + u + 0.5) for b, u in np.ndindex(3, 2)]
    path.write_text("\n".join([header, *rows]))
    assert load_channels(path, values="gains").H.tolist() == [[[0.5, 1.5], [2.5, 3.5], [4.5, 5.5]]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("lat,lon\n4807.038N,1131.0E\n4807.5N,?\n", "line 3: .* is not a longitude; mend"),
        ("lat,lon\n4807.038N,1131.0\n", "need both hemispheres"),
        ('{"type": "Point", "coordinates": [8, 50],\n}', "line 2 is not valid JSON at '}'"),
        ('{"type": "Point", "coordinates": [8, ', "truncated"),
    ],
)
def test_an_error_names_the_true_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)
