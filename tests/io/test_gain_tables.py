import numpy as np
import pytest
from channel_writers import write_ods, write_xls, write_xlsx

from mcpgym import ChannelTrace, load_channels

pytestmark = pytest.mark.filterwarnings("error")

GAINS = [[-3.5, 12, 7.25], [10, -20.5, 0.5]]
PLAIN = "-3.5,12,7.25\n10,-20.5,0.5\n"
EXPECTED = ChannelTrace(GAINS, values="gains_db")


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "gains.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_channels(path, **{"axes": "site,user", "values": "gains_db"} | options)

    return load


def labelled(header, first="", second=""):
    one, two = PLAIN.splitlines()
    return f"{header}\n{first}{one}\n{second}{two}\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("\n", ",\n").replace("-", "\u2212"),
        "Gains in dB, 2024\n\n" + PLAIN,
        "# 2 sites 3 users\n" + PLAIN.replace(",", " "),
        "# site by user\n" + PLAIN.replace(",", " "),
        "path loss matrix\n" + PLAIN.replace(",", " "),
        "Gains,dB\n" + PLAIN,
        labelled("ue1,ue2,ue3"),
        labelled("Var1,Var2,Var3"),
        labelled(",0,1,2", "0,", "1,"),
        labelled("site,1,2,3", "north,", "south,"),
        labelled("site_id,UE 1,UE 2,UE 3", "407,", "112,"),
        labelled('"V1","V2","V3"', '"1",', '"2",'),
        labelled("", "AP 1,", "AP 2,"),
        labelled("site\\user,11,12,17", "407,", "112,"),
        labelled("site,11,12,17", "north,", "south,"),
        "tx,rx,g\nbs0,ue0,-3.5\nbs0,ue1,12\nbs0,ue2,7.25\nbs1,ue0,10\nbs1,ue1,-20.5\nbs1,ue2,.5",
        "user,site,gain\n1,a,-3.5\n1,b,10\n10,a,7.25\n2,a,12\n2,b,-20.5\n10,b,0.5\n",
    ],
    ids=lambda content: repr(content[:14]),
)
def test_the_same_gains_however_saved(load, content):
    assert load(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (labelled("x,y,ue1,ue2,ue3", "5.5,9,", "7.5,4,"), r"\['x', 'y'\] are left out"),
        (
            "rx,tx,g\n0,0,-3.5\n0,1,12\n0,2,7.25\n1,0,10\n1,1,-20.5\n1,2,.5",
            "tx is read as the user",
        ),
        (labelled("lat,lon,Ann,Bob,Cy", "50.1,8.5,", "50.2,8.4,"), r"\['lat', 'lon'\] are left"),
        (labelled(",a,b,c", "x,", "y,") + "Source: drive test,,,\n", "line 4"),
        (PLAIN.replace("\n", "\n,,\n", 1), "empty: line 2"),
        (labelled("0,1,2"), "first row counts"),
        (labelled("", "1,", "2,"), "first column counts"),
        (labelled(",a,b,c", "x,", "y,") + "Mean,3.25,-4.25,3.875\n", "line 4"),
    ],
)
def test_what_is_left_out_is_said(load, content, notice):
    with pytest.warns(UserWarning, match=notice):
        assert load(content) == EXPECTED


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_a_sheet_is_a_variable(tmp_path, write):
    rows = [["AP", "UE1", "UE2", "UE3"], ["a", *GAINS[0]], ["b", *GAINS[1]]]
    write(tmp_path / "book", notes=[["measured in May"]], gains=rows)
    assert load_channels(tmp_path / "book", values="gains_db") == EXPECTED


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("11,12,17\n", ["", "", ""]),
        ("0,11,12,17\n", ["7,", "3,", "9,"]),
        ("", ["7,", "3,", "9,"]),
        ("PCI,a,b,c\n", ["7,", "3,", "9,"]),
    ],
)
def test_identifiers_are_not_read_as_losses(load, header, labels):
    loss = 90.5 + np.arange(9).reshape(3, 3)
    lines = [label + ",".join(map(str, row)) for label, row in zip(labels, loss, strict=True)]
    options = {"values": "loss_db", "gain_db": 100}
    with pytest.warns(UserWarning, match="taken as their labels"):
        assert load(header + "\n".join(lines), **options) == ChannelTrace(loss, **options)


def test_whole_numbers_beside_blocked_links_are_gains(load):
    trace = load("10,20,30\n20,-Inf,-Inf\n30,-Inf,-Inf\n")
    assert trace.H.tolist() == [[[10, 100, 1000], [100, 0, 0], [1000, 0, 0]]]


def test_the_summary_says_what_was_empty(load, caplog):
    with caplog.at_level("INFO", "mcpgym.files"):
        assert load(PLAIN.replace("\n", ",\n") + ",,,\n") == EXPECTED
    assert caplog.messages[-1].endswith("left out line 3 and column 4")


@pytest.mark.parametrize("first", ["AP1,,", "AP1,NA,NA", "NaN,NaN"])
def test_a_first_site_without_links_is_kept(load, first):
    second = "AP2,10,20" if first.startswith("AP") else "10,20"
    assert load(f"{first}\n{second}\n", zero_nan=True).H.tolist() == [[[0, 0], [10, 100]]]


def test_the_order_offered_for_a_list_of_links_is_right(load):
    content = "user,site,gain\n1,a,-3.5\n1,b,10\n2,a,12\n2,b,-20.5\n3,a,7.25\n3,b,0.5\n"
    with pytest.warns(UserWarning, match="give axes='site,user'"):
        load(content, axes="user,site")
    assert load(content, axes="site,user") == EXPECTED


@pytest.mark.parametrize("marker", [0, -1, 1])
def test_a_marker_for_no_link_is_noticed(load, marker):
    with pytest.warns(UserWarning, match=f"if {marker} marks a blocked link"):
        load(f"90.5,{marker}\n99,112\n95,101\n", values="loss_db", snr_db=0)


def test_gains_in_db_are_not_taken_for_amplitudes(load):
    with pytest.warns(UserWarning, match="values='gains_db'"):
        load("-90.5,-100\n-99,-112\n-95,-101\n", values="channel", snr_db=0)


def test_complex_blocked_and_missing_cells(load):
    trace = load("1+2i,(3-4j)\n5 - 1e-1i,2\n", values=None)
    assert trace.H.tolist() == [[[1 + 2j, 3 - 4j], [5 - 0.1j, 2]]]
    assert load("10,-Inf,\nNaN,20,0\n", zero_nan=True).H.tolist() == [[[10, 0, 0], [0, 100, 1]]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN + "1,2\n", {}, "line 3 has 2 cells"),
        (PLAIN + "1,2O,3\n", {}, "line 3: '2O' is not a number"),
        (PLAIN.replace("-3.5", "#DIV/0!"), {}, "line 1: '#DIV/0!' is not a number"),
        ("(3.5),12,1.5\n(10),20,0.5\n", {}, r"line 1: '\(3.5\)' is not a number"),
        ("ue1,ue2,ue3\n5,7,\n9,4,\n", {}, "site 0, user 2"),
        (PLAIN + "1,,3\n", {}, "site 2, user 1"),
        ("site,user,g\n0,0,1\n0,0,2\n", {}, "several rows"),
        ("1,1,-3\n1,2,-4\n2,1,-5\n2,2,-6\n", {}, "first line site,user,gain"),
        ("0,0,-3\n1,0,-4\n0,1,-5\n1,1,-6\n", {}, "first line site,user,gain"),
        ("a,b,c\n10,5,-3\n10,7,-4\n12,5,-5\n12,7,-6\n", {}, "first line site,user,gain"),
        (PLAIN * 1000, {"max_gb": 1e-4}, "raise max_gb"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_bad_tables_are_named(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_any_matrix_that_numpy_writes_reads_back(tmp_path):
    rng = np.random.default_rng(0)
    for delimiter in ",; \t" * 5:
        gains = rng.lognormal(0, 3, rng.integers(2, 9, 2))
        np.savetxt(tmp_path / "g.txt", gains, delimiter=delimiter)
        trace = load_channels(tmp_path / "g.txt", axes="site,user", values="gains")
        np.testing.assert_array_equal(trace.H[0], gains)
