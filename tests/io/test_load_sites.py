import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from site_checks import assert_sites_or_our_error

from mcpgym.io.sites import load_sites

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*are taken as metres")

XY = [[0, 0], [1250.5, -40], [-300, 866.25]]
PLAIN = "name,x,y\nMünster,0,0\nb,1250.5,-40\nc,-300,866.25\n"


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "sites.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_sites(path, **options)

    return load


def table(header, rows):
    return header + "\n" + "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(PLAIN.encode(name) for name in ("utf-32", "cp1252", "cp850")),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\n\r\n,,\r\n") + "\x1a",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " | "),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        "Sites, x, y\nexported 2024-01-05\n\n" + PLAIN,
        PLAIN.replace("b,", "name,x,y\nb,"),
        PLAIN.replace("b,", '"b, ""north""\nroof",'),
        ",Y [m],,X (m),\n0,0,a,0,\n1,-40,b,1250.5,7\n2,866.25,c,-300,\n",
        "Easting;Northing\n0;0\n1.250,50;-40\n\u2212300;866,25\n",
        'siteX,siteY\n0,0\n"1,250.50",-40\n="-300",\'866.25\n',
        "x_km,y_km\n0,0\n1.2505,-.04\n-3e-1,0.86625\n",
        "x,y\nkm,km\n0,0\n1.2505,-.04\n-3e-1,0.86625\n",
        "# x y\n0  0\n1.2505e+03 -40\n  -300  866.25\n",
    ],
    ids=lambda content: repr(content[:12]),
)
def test_the_same_sites_however_saved(load, content):
    np.testing.assert_allclose(load(content), XY)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.permutations(["Site ID", "X", "y", "", "height"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (";", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Standorte Köln\n\n"]),
)
def test_habits_in_combination(tmp_path_factory, names, marks, encoding, title):
    delimiter, decimal = marks
    rows = [{"Site ID": 7, "X": x, "y": y, "": "é", "height": 25.5} for x, y in XY]
    cells = [[str(row[name]).replace(".", decimal) for name in names] for row in rows]
    path = tmp_path_factory.getbasetemp() / "habits.csv"
    path.write_text(title + "\n".join(map(delimiter.join, [names, *cells])), encoding)
    np.testing.assert_array_equal(load_sites(path), XY)


def test_degrees_give_the_wgs84_lengths_of_a_degree(load):
    # At 45 degrees, one of latitude is 111,132 m long and one of longitude 78,847 m.
    south, north, west, east = load("lat,lon\n44.99,7\n45.01,7\n45,6.99\n45,7.01")
    np.testing.assert_allclose(north - south, [0, 2222.64], atol=0.02)
    np.testing.assert_allclose(east - west, [1576.94, 0], atol=0.02)
    np.testing.assert_allclose(south + north + west + east, 0, atol=0.01)


def test_the_date_line_is_no_seam(load):
    across = load("lat,lon\n-17,179.99\n-17.01,-179.99")
    np.testing.assert_allclose(across, load("lat,lon\n-17,9.99\n-17.01,10.01"), atol=1e-3)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("LONGITUDE,LATITUDE\n144.975,-37.815\n144.95,-37.8", {}),
        ("Breite;Länge\n-37,815;144,975\n-37,8;144,95".encode("cp1252"), {}),
        ("Широта;Долгота\n-37,815;144,975\n-37,8;144,95".encode("cp1251"), {}),
        ("Lat (°),Lng (°)\n37°48'54\"S,144°58′30″E\nS 37 48,144.95° E", {}),
        ("X,Y\n144.975,-37.815\n144.95,-37.8", {"units": "degrees"}),
        ("b,a\n144.975,-37.815\n144.95,-37.8", {"columns": ["A", "b"], "units": "degrees"}),
        ("1;-37,815;144,975\n2;-37,8;144,95", {"columns": [1, 2], "units": "degrees"}),
    ],
)
def test_the_same_degrees_however_written(load, content, options):
    expected = load("lat,lon\n-37.815,144.975\n-37.8,144.95")
    assert expected[0, 0] > 0 > expected[0, 1]
    np.testing.assert_allclose(load(content, **options), expected, atol=1e-6)


def test_melbourne(shared_data):
    path = shared_data / "eua_melbourne_sites.csv"
    lat, lon = np.radians(np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2))).T
    on_sphere = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    sites = load_sites(path)
    np.testing.assert_allclose(pdist(sites), 6_371_000 * pdist(on_sphere), rtol=0.003)
    central = np.sort(np.argsort(np.linalg.norm(on_sphere - on_sphere.mean(0), axis=1))[:19])
    np.testing.assert_allclose(
        pdist(load_sites(path, nearest=19)), pdist(sites[central]), atol=0.01
    )


def test_sectors_become_one_site(load):
    rows = [("a1", 0, 0), ("b1", 500, 0), ("a2", 0, 0), ("a3", 0.4, 0.3), ("c", 0, 200)]
    with pytest.warns(UserWarning, match=r"5 rows .* 3 sites.*line 4 \('a2'\), line 5 \('a3'\)"):
        assert load(table("name,x,y", rows)).tolist() == [[0, 0], [500, 0], [0, 200]]
    with pytest.warns(UserWarning, match="2 sites"):
        assert len(load(table("name,x,y", rows), merge_m=200)) == 2


def test_outliers_are_named_and_do_not_move_the_centre(load):
    grid = [(f"s{i}", 50 + 0.01 * (i // 3), 8 + 0.01 * (i % 3)) for i in range(9)]
    content = table("site,lat,lon", [*grid, ("unset", 0, 0)])
    with pytest.warns(UserWarning, match=r"far outliers.*line 11 \('unset'\); nearest="):
        sites = load(content)
    np.testing.assert_allclose(sites[:9], load(table("site,lat,lon", grid)), atol=1e-6)
    assert np.linalg.norm(sites[9]) == pytest.approx(5.6e6, rel=0.01)
    with pytest.warns(UserWarning, match="left out"):
        np.testing.assert_allclose(load(content, nearest=9), sites[:9], atol=1e-6)


def test_nearest_sites_keep_the_files_order(load):
    content = table("x,y", [(100 * i, 0) for i in range(7)])
    assert load(content, nearest=3)[:, 0].tolist() == [200, 300, 400]
    assert load(content, nearest=2, around=(590, 10))[:, 0].tolist() == [500, 600]
    degrees = table("lat,lon", [(50, 8), (50.01, 8), (50.03, 8)])
    assert pdist(load(degrees, nearest=2, around=[50.03, 8])) == pytest.approx(2224.6, abs=0.1)
    with pytest.warns(UserWarning, match="km from any site"):
        load(degrees, nearest=2, around=[8, 50.03])


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (PLAIN + "planned,,\nTotal: 3\n", r"position: line 5 \('planned'\), line 6"),
        (PLAIN + "# old,5,5\n", "line 5"),
        (PLAIN + "Total,950.5,826.25\n", r"line 5 \('Total'\)"),
        ("0,0\n1250.5,-40\n-300,866.25", "no header"),
        ("0;0\n1250,5;-40\n-300;866,25", "no header"),
        (PLAIN.replace("x,y", "mast x,mast y"), r"taken from \['mast x', 'mast y'\]"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(load, content, notice):
    with pytest.warns(UserWarning, match=notice):
        np.testing.assert_array_equal(load(content), XY)


def test_an_ambiguous_decimal_mark_is_asked_for(load):
    content = "x\ty\n100,250\t0\n300,500\t20"
    with pytest.raises(ValueError, match="line 2: '100,250' could be 100.25 or 100250; give dec"):
        load(content)
    assert load(content, decimal=",")[0, 0] == load(content.replace("\t", ";"))[0, 0] == 100.25
    assert load(content, decimal=".")[0, 0] == 100250


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "it is empty"),
        ("\n", {}, "no rows"),
        ("x,y\n", {}, "no row with a position"),
        ("id,u,v\n1,2,3", {}, r"line 1 has \['id', 'u', 'v'\]; give columns="),
        ("x,y,x\n1,2,3", {}, "several columns"),
        ("x_m,y_km\n1,2", {}, "different units"),
        ("x,y\n0,0\n1OO,5", {}, "line 3: '1OO' is not a number"),
        ("x,y\n0,0\n100,", {}, "line 3: '' is not a number"),
        ("x,y\n0,0\n1e999,5", {}, "line 3"),
        ("x,y\n0,0\n100,5,200,5", {}, "line 3 has 4 cells"),
        ('x,y,name\n0,0,a\n100,5,"b\n200,5,c\n', {}, "line 3 .* quote"),
        ("lat,lon\n144.9,-37.8", {}, "line 2: 144.9 is not a latitude.*swapped"),
        ("x,y\n144.97,-37.81\n144.95,-37.80", {}, "give units="),
        (b"PK\x03\x04", {}, "workbook"),
        (PLAIN, {"nearest": 4}, "only 3 sites"),
        (PLAIN, {"around": [0, 0]}, "needs nearest="),
        (PLAIN, {"columns": "x,y"}, "list of two"),
        (PLAIN, {"encoding": "ascii"}, "does not read"),
    ],
)
def test_bad_lists_are_named(load, content, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        load(content, **options)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.sampled_from([PLAIN, "id;lat;lon\n1;50,1;8\n2;50,2;8°6'E\n"]),
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 3), st.binary(max_size=3)), max_size=4),
)
def test_damage_gives_our_error_or_sites(tmp_path_factory, intact, edits):
    content = bytearray(intact.encode())
    for start, length, replacement in edits:
        content[start : start + length] = replacement
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(content)
    assert_sites_or_our_error(path)
