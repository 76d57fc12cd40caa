"""Site lists as registers, spreadsheets and maps export them."""

import json
import zipfile

import numpy as np
import pyproj
import pytest
from channel_writers import write_ods, write_xls, write_xlsx
from hypothesis import given, settings
from hypothesis import strategies as st
from site_checks import assert_sites_or_our_error

from mcpgym import load_sites

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*are taken as metres")

DMS = [((40, 58, 12), (100, 59, 3.5)), ((41, 0, 30.2), (100, 58, 41)), ((40, 59, 5), (101, 1, 10))]
LAT, LON = (np.array(DMS) @ [1, 1 / 60, 1 / 3600] * [1, -1]).T.tolist()
LON_LAT = [list(pair) for pair in zip(LON, LAT, strict=True)]
XY = [[110.5, 220.5], [610.5, -220.125], [360.5, 653.5]]
AROUND_THEM = pyproj.Proj(proj="aeqd", lat_0=np.mean(LAT), lon_0=np.mean(LON), ellps="WGS84")
METRES = np.transpose(AROUND_THEM(LON, LAT))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sites"


@pytest.fixture
def load(path):
    def load(content, **options):
        path.write_text(content if isinstance(content, str) else json.dumps(content), "utf-8")
        return load_sites(path, **options)

    return load


def assert_right(sites):
    np.testing.assert_allclose(sites, METRES, atol=1)


def table(header, row):
    """`row` may use d, m, s and lat of the latitude, and D, M, S and lon of the longitude."""
    lines = [
        row.format(
            d=d, m=m, s=s, D=D, M=M, S=S, lat=lat, lon=lon, west=-lon, dm=m + s / 60, DM=M + S / 60
        )
        for ((d, m, s), (D, M, S)), lat, lon in zip(DMS, LAT, LON, strict=True)
    ]
    return "\n".join([header, *lines])


def collection(geometries, **members):
    features = [{"type": "Feature", "properties": None, "geometry": g} for g in geometries]
    return {"type": "FeatureCollection", "features": features, **members}


def points(positions):
    return [{"type": "Point", "coordinates": list(position)} for position in positions]


def kml(geometry="<Point><coordinates>\n {}, {},0 </coordinates></Point>"):
    marks = "".join(f"<Placemark><gx:x/>{geometry.format(*p)}</Placemark>" for p in LON_LAT)
    return f'<?xml version="1.0"?>\n<kml xmlns="k"><Folder>{marks}</Folder></kml>'


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Site,LatDeg,LatMin,LatSec,LatDir,LonDeg,LonMin,LonSec,LonDir",
            "A,{d},{m},{s},N,{D},{M},{S},W",
        ),
        ("lat_d,lon_d,lat_m,lon_m,lat_s,lon_s", "{d},-{D},{m},{M},{s},{S}"),
        ("LATD,LATM,LATS,NS,LONGD,LONGM,LONGS,EW", "{d}.0,{m}.0,{s},n,{D},{M},{S},w"),
        ("Latitude,Min,Sec,N/S,Longitude,Min,Sec,E/W", "{d}°,{m}',{s},North,{D}°,{M}',{S},West"),
        ("lat,min,sec,lon,min,sec", "{d},{m},{s:.2E},-{D},{M},{S:.2E}"),
        ("status,lat,lon", "S,{lat},{lon}"),
        ("lat_deg,lat_min,lon_deg,lon_min", "{d},{dm},-{D},{DM}"),
        ("lat,lon,lat_ref,lon_ref", "{lat},{west},N,W"),
        ("lat,lon,lat_min,lon_min,height", "{lat},{lon},40,50,30"),
        ("lat,lon", "{d}-{m}-{s}N,{D}-{M}-{S} W"),
        ("lat,lon", "{d}d{m}m{s}s N,-{D}:{M}:{S}"),
        ("lat,lon", "{d}{m:02}{s:04.1f}N,{D}W{M:02}{S:04.1f}"),
        ("name;position", "A;{d}°{m}'{s}\"N {D}°{M}'{S}\"W"),
        ("name,LatLng", 'A,"{lat}, {lon}"'),
        ("name,lon_lat", 'A,"[{lon}, {lat}]"'),
    ],
)
def test_angles_in_any_columns(load, header, row):
    assert_right(load(table(header, row)))


def test_the_sign_of_an_angle_under_one_degree(load):
    expected = load("lat,lon\n51.5,-0.125\n51.5,0.025")
    for west in ("-0,7,30", "0,-7,30", "0,-7,-30"):
        sites = load(f"lat,min,sec,lon,min,sec\n51,30,0,{west}\n51,30,0,0,1,30")
        np.testing.assert_allclose(sites, expected, atol=1e-6)


def test_unnamed_parts_of_angles_are_said(load):
    row = "{d},{m},{s},N,{D},{M},{S},W"
    with pytest.warns(UserWarning, match="minutes, seconds or hemisphere"):
        assert_right(load(table("Latitude,,,,Longitude,,,\nDeg,Min,Sec,,Deg,Min,Sec,", row)))
    with pytest.warns(UserWarning, match=r"columns \[1, 2, 3, 5, 6, 7\]"):
        assert_right(load(table("", row), columns=[0, 4], units="degrees"))
    with pytest.warns(UserWarning, match="only one coordinate has a hemisphere"):
        assert_right(load(table("lat,lat_dir,lon", "{lat},N,{lon}")))
    with pytest.raises(ValueError, match=r"line 2: '40 58 \?' is not a latitude"):
        load(table("lat,min,sec,lon,min,sec", "{d},{m},{s},{D},{M},{S}").replace("58,12", "58,"))
    with pytest.warns(UserWarning, match="whole degrees"):
        load("lat,lon,height\n50,8,30\n51,8,25")


@pytest.mark.parametrize(
    ("header", "row", "delimiter"),
    [
        (",0\n", "7,({x}{y:+}j)", "\n"),
        ("", "{x}{y:+}i", "\n"),
        ("", " ({x:e}{y:+e}j)", "\n"),
        ("", "{x}{y:+}i", ","),
        ("id;WKT\n", "7;POINT Z ({x} {y} 30)", "\n"),
        ("WKT\n", '"POINT({x} {y})"', "\n"),
    ],
)
def test_x_and_y_in_one_cell(load, header, row, delimiter):
    assert load(header + delimiter.join(row.format(x=x, y=y) for x, y in XY)).tolist() == XY


def test_a_numbered_header_is_no_site(load):
    indexed = ",0,1\n" + "\n".join(f"{i},{x},{y}" for i, (x, y) in enumerate(XY))
    assert load(indexed, columns=(1, 2)).tolist() == XY
    with pytest.warns(UserWarning, match="line 1 is taken as the columns' numbers"):
        assert load("0,1\n" + "\n".join(f"{x},{y}" for x, y in XY), columns=(0, 1)).tolist() == XY


def test_numbered_columns_keep_the_unit_of_their_header(load):
    assert load("a [ft],b [ft]\n0,0\n1000,0", columns=(0, 1))[1, 0] == pytest.approx(304.8)


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_workbooks(path, write):
    rows = [["Sites of 2024"], ["Name", "Longitude", "Latitude"], *(["A", *p] for p in LON_LAT)]
    write(path, notes=[["none"]], sites=rows)
    assert_right(load_sites(path))
    write(path, sites=[["x", "y"], ["110,5", 220.5], *XY[1:]])
    assert load_sites(path).tolist() == XY


def test_geojson(load):
    multi = {"type": "MultiPoint", "coordinates": [[*p, 30] for p in LON_LAT]}
    crs84 = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}
    assert_right(load(collection(points(LON_LAT), crs=crs84)))
    assert_right(load({"type": "GeometryCollection", "geometries": [multi]}))
    assert_right(load("\n".join(map(json.dumps, collection(points(LON_LAT))["features"]))))
    line = {"type": "LineString", "coordinates": LON_LAT}
    with pytest.warns(UserWarning, match="feature 4, feature 5"):
        assert_right(load(collection([*points(LON_LAT), None, line])))


@pytest.mark.parametrize("code", [3857, 32614, 2231])  # stretched metres, metres and feet
def test_projected_coordinates_give_true_distances(load, code):
    xy = np.transpose(pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(LON, LAT))
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    assert_right(load(collection(points(xy), crs=crs)))
    text = "X,Y\n" + "\n".join(f"{x},{y}" for x, y in xy)
    assert_right(load(text, crs=code))
    assert len(load(text, crs=code, nearest=1, around=xy[2])) == 1


def test_polygons_count_only_without_points(load):
    # The corners' mean is not the square's centre: one side has a corner more.
    square = np.array([[-1, -1], [0, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * 1e-3
    polygons = [{"type": "Polygon", "coordinates": [(p + square).tolist()]} for p in LON_LAT]
    with pytest.warns(UserWarning, match="polygon's centre"):
        assert_right(load(collection(polygons)))
    with pytest.warns(UserWarning, match="skipped.*feature 1"):
        assert_right(load(collection(polygons + points(LON_LAT))))


def test_kml_and_kmz(load, path):
    assert_right(load(kml()))
    assert_right(
        load(kml("<MultiGeometry><Point><coordinates>{},{}</coordinates></Point></MultiGeometry>"))
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", kml())
        archive.writestr("files/icon.png", b"")
    assert_right(load_sites(path))


def test_files_that_expand_past_the_limit_are_refused(load, path):
    with pytest.raises(ValueError, match="XML entities"):
        load('<?xml version="1.0"?><!DOCTYPE kml [<!ENTITY a "aaaa">]><kml>&a;</kml>')
    for member in ("doc.kml", "xl/workbook.xml"):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(member, bytes(51_000_000))
        with pytest.raises(ValueError, match="51 MB unpacked is more than the 50 MB"):
            load_sites(path)
    write_xlsx(path, far=[["x", "y"], *[[]] * 200_000, [*[None] * 16_000, 1]])
    with pytest.raises(ValueError, match="too large an area|expands to more"):
        load_sites(path)
    write_ods(path, repeat=8000, repeated=[[1.5]])
    with pytest.raises(ValueError, match="too large an area|expands to more"):
        load_sites(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\0\0\x27\x0a" + bytes(96), "shapefile; convert it with ogr2ogr"),
        (b"SQLite format 3\0", "GeoPackage"),
        (b"PAR1\x15\x04", "Parquet"),
        (b'<?xml version="1.0"?>\n<gpx>', "GPX"),
        (b"<!DOCTYPE html>", "web page"),
        (b'[{"lat": 1, "lon": 2}]', "JSON, but not GeoJSON"),
        (b"\x93NUMPY", "sites_m="),
        (b'{"type": "Point", "coordinates": ["a", 2]}', "feature 1 has no valid position"),
    ],
)
def test_other_formats_are_named(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load_sites(path)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from([kml(), json.dumps(collection(points(LON_LAT))), ",0\n0,(1+200j)\n1,(90+2j)"]),
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 9), st.text('[]{}",:0<>/a', max_size=3))
    ),
)
def test_damage_gives_our_error_or_sites(tmp_path_factory, content, edits):
    for start, length, replacement in edits[:2]:
        content = content[:start] + replacement + content[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_text(content)
    assert_sites_or_our_error(path)


@pytest.mark.parametrize(
    "content", ["AP\n0\n-500.5\n250 + 433i\n", "0\n-500.5\n250+433i\n", "0,-500.5,250+433i\n"]
)
def test_real_numbers_among_complex_positions_are_sites(load, content):
    assert load(content).tolist() == [[0, 0], [-500.5, 0], [250, 433]]


@pytest.mark.parametrize(("unit", "metres"), [("miles", 1609.344), ("cm", 0.01), ("mm", 0.001)])
def test_other_units_in_the_header(load, unit, metres):
    with pytest.warns(UserWarning, match="position is taken from"):
        sites = load(f"x ({unit}),y ({unit})\n0,0\n{500 / metres:.9f},0\n")
    np.testing.assert_allclose(sites, [[0, 0], [500, 0]])
    assert load(f"x_{unit},y_{unit},x_m,y_m\n1,1,0,0\n2,1,500,0\n").tolist() == [[0, 0], [500, 0]]


def test_angles_in_spanish(load):
    parts = ("Grados", "Minutos", "Segundos", "Hemisferio")
    header = ",".join(f"{role} {part}" for role in ("Lat", "Lon") for part in parts)
    with pytest.warns(UserWarning, match="position is taken from"):
        assert_right(load(table(header, "{d},{m},{s},Norte,{D},{M},{S},Oeste")))


@pytest.mark.parametrize(
    ("content", "message"),
    [("lat_rad,lon_rad\n0.9,0.2\n0.91,0.2\n", "radians"), ("0,5,2,9\n0,0,4,8\n", "transposed")],
)
def test_lists_that_need_saving_again(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_kml_folders_and_links_are_said(load, caplog):
    content = kml().replace("<Folder>", "<Folder><name>Sites</name>")
    content = content.replace("</Placemark>", "</Placemark></Folder><Folder><name>UE</name>", 1)
    link = "<NetworkLink><Link><href>more.kml</href></Link></NetworkLink>"
    with caplog.at_level("INFO", "mcpgym.files"), pytest.warns(UserWarning, match="link to more"):
        assert_right(load(content.replace("</kml>", link + "</kml>")))
    assert "in 2 folders ('Sites': 1, 'UE': 2)" in caplog.messages[-1]
