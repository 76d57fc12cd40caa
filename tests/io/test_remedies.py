"""Each remedy that a message offers, followed to the right result in Python and in a shell."""

import ast
import gzip
import json
import pickle
import shlex
import warnings
from typing import Any, NamedTuple

import click
import numpy as np
import pytest
import scipy.io
from channel_writers import cell_of, random_channel, write_mat7, write_netcdf, write_npz, write_xlsx
from click.testing import CliRunner

from mcpgym import ChannelTrace, load_channels, load_scenario, load_sites
from mcpgym.cli import main
from mcpgym.cli.common import override_options

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*are taken as metres")

RNG = np.random.default_rng(0)
H = random_channel(5, 4, 3)
AXES = {"axes": "time,antenna,user"}
LINKS = random_channel(2, 3, 4, 5)  # site, user, antenna, time
RT = random_channel(3, 4, 5, 1, 1, 6)
LOSS = RNG.uniform(80, 130, (20, 6, 3))
DROPS = {"axes": "drop,site,user", "gain_db": 110}
XY = [[110.5, 220.5], [610.5, 220.5], [360.5, 653.5]]
TOWN = [(10 + 0.004 * i, 20 + 0.004 * j) for i in range(2) for j in range(3)]
TOWNS = [*TOWN, *((lat + 4, lon + 4) for lat, lon in TOWN)]

TRACE = ChannelTrace(H)
LINK_TRACE = ChannelTrace(LINKS, axes="site,user,antenna,time")
LOSS_TRACE = ChannelTrace(LOSS, values="loss_db", **DROPS)


class Case(NamedTuple):
    """The message for `options` must hold `offer`. `remedy` is the offer with values filled in."""

    write: Any
    options: dict
    offer: str
    expected: Any
    remedy: str | None = None


def npz(**variables):
    return lambda path: write_npz(path, **variables)


def mat(**variables):
    return lambda path: write_mat7(path, **variables)


def text(header, rows=(), form="{},{}"):
    return lambda path: path.write_text("\n".join([header, *(form.format(*r) for r in rows)]))


def with_entry(array, index, value):
    changed = array.copy()
    changed[index] = value
    return changed


def geojson(positions):
    return text(json.dumps({"type": "MultiPoint", "coordinates": positions}))


def blocks(form, above_each):
    """Three drops of a table, one below the other."""
    lines = ("".join(form.format(*r, b=b) + "\n" for b, r in enumerate(d)) for d in LOSS[:3])
    return text("".join(above_each + drop for drop in lines))


STACKED, LOSSES = LOSS.reshape(120, 3), {"axes": "site,user", "values": "loss_db", "gain_db": 110}
THREE_DROPS = ChannelTrace(LOSS[:3], values="loss_db", **DROPS)
ONE_INTERVAL, ONE_USER = ChannelTrace(H[..., 0]), ChannelTrace(H[..., :1], axes="antenna,time,user")
BLOCKED = ChannelTrace(with_entry(LOSS, (..., 1, 2), np.inf), values="loss_db", **DROPS)
FADED = 10 ** (-LOSS / 20) * random_channel(*LOSS.shape)
CELL = {"variable": "H/*", "axes": "antenna,time"}
CHANNEL_CASES = [
    Case(npz(H=H, G=2 * H), AXES, "give variable=", TRACE, "variable='H'"),
    Case(npz(H=H), {}, "such as 'time,antenna,user'", TRACE, "axes='time,antenna,user'"),
    Case(npz(H=H[0]), {}, "axes='antenna,user'", ChannelTrace(H[0])),
    Case(npz(a=H.real, b=H.imag), AXES | {"variable": "a"}, "give imag=", TRACE, "imag='b'"),
    Case(npz(H=H.real), AXES, "values='channel'", ChannelTrace(H.real)),
    Case(
        npz(g=abs(H)),
        {"axes": "drop,site,user"},
        "values='gains'",
        ChannelTrace(abs(H), axes="drop,site,user", values="gains"),
    ),
    Case(
        npz(h=np.stack([RT.real, RT.imag])),
        {"axes": "sionna-rt"},
        "axes='re_im,site,antenna,user,user_antenna,time,subcarrier'",
        ChannelTrace(RT, axes="sionna-rt"),
    ),
    Case(npz(H=np.stack([H.real, H.imag], -1)), AXES, "axes='time,antenna,user,re_im'", TRACE),
    Case(
        npz(bs1=LINKS[0], bs2=LINKS[1]), {"axes": "user,antenna,time"}, "variable='bs*'", LINK_TRACE
    ),
    Case(npz(g=LOSS), DROPS, "values='loss_db'", LOSS_TRACE),
    Case(npz(g=-LOSS), DROPS, "values='gains_db'", LOSS_TRACE),
    Case(npz(g=-LOSS), DROPS | {"values": "gains"}, "values='gains_db'", LOSS_TRACE),
    Case(npz(g=-LOSS), DROPS | {"values": "loss_db"}, "values='gains_db'", LOSS_TRACE),
    Case(npz(g=LOSS), DROPS | {"values": "gains"}, "values='loss_db'", LOSS_TRACE),
    Case(
        npz(g=LOSS),
        {"axes": "drop,site,user", "values": "gains_db", "snr_db": 10},
        "values='loss_db'",
        ChannelTrace(LOSS, axes="drop,site,user", values="loss_db", snr_db=10),
    ),
    Case(
        npz(g=LOSS),
        DROPS | {"axes": "sample,ap,ue", "values": "loss_db"},
        "'drop' in axes=",
        LOSS_TRACE,
        "axes='drop,ap,ue'",
    ),
    Case(
        npz(h=FADED),
        DROPS | {"axes": "sample,ap,ue"},
        "'drop' in axes=",
        ChannelTrace(FADED, **DROPS),
        "axes='drop,ap,ue'",
    ),
    Case(
        npz(h=FADED, s=LOSS.argmin(1)),
        DROPS | {"variable": "h", "axes": "time,ap,ue"},
        "give serving=",
        ChannelTrace(FADED, gain_db=110, serving=LOSS.argmin(1)),
        "serving='s'",
    ),
    Case(
        npz(g=with_entry(LOSS, (..., 1, 2), np.nan)),
        DROPS | {"values": "loss_db"},
        "zero_nan=True",
        BLOCKED,
    ),
    Case(npz(H=with_entry(H, 4, np.nan)), AXES, "skip_nan=True", ChannelTrace(H[:4])),
    Case(
        npz(H=with_entry(H, (..., 1), np.nan)),
        AXES,
        "select=",
        ChannelTrace(H[..., ::2]),
        "select={'user':[0,2]}",
    ),
    Case(
        npz(H=H * 2.0**-20),
        AXES,
        "give gain_db=",
        ChannelTrace(H * 2.0**-20, gain_db=120),
        "gain_db=120",
    ),
    Case(npz(H=H * 2.0**-20), AXES, "snr_db=", ChannelTrace(H * 2.0**-20, snr_db=9), "snr_db=9"),
    Case(npz(H=H), AXES | {"max_gb": 1e-7}, "raise max_gb", TRACE, "max_gb=1"),
    Case(
        npz(H=H),
        {"axes": "antenna,user,user_antenna"},
        "select={'user_antenna':0}",
        ChannelTrace(H[..., 0]),
    ),
    Case(
        npz(H=H[:2]),
        {"axes": "multipath,antenna,user"},
        "path",
        ChannelTrace(H[0] + H[1]),
        "axes='path,antenna,user'",
    ),
    Case(
        mat(H=H, s=[4, 1, 2]),
        AXES | {"serving": "s"},
        "first_site=1",
        ChannelTrace(H, serving=[3, 0, 1]),
    ),
    Case(
        mat(h=RT),
        {"axes": "sionna"},
        "axes='sionna-rt'",
        ChannelTrace(RT, axes="site,antenna,user,user_antenna,time,subcarrier"),
    ),
    Case(npz(h=RT), {"axes": "sionna"}, "axes='sionna-rt'", ChannelTrace(RT, axes="sionna-rt")),
    Case(
        npz(a=RT),
        {"axes": "sionna-rt"},
        "axes='sionna-rt-cir'",
        ChannelTrace(RT, axes="sionna-rt-cir"),
    ),
    Case(
        npz(h=RT.transpose(2, 3, 0, 1, 4, 5)),
        {"axes": "sionna-rt"},
        "axes='sionna-rt-downlink'",
        ChannelTrace(RT, axes="sionna-rt"),
    ),
    Case(npz(H=H.T[:, :, None]), {"axes": "quadriga"}, "axes='quadriga-downlink'", TRACE),
    Case(
        mat(H=H),
        {"axes": "quadriga"},
        "axes='antenna,user,subcarrier'",
        ChannelTrace(H, axes="antenna,user,subcarrier"),
    ),
    Case(
        mat(H=H[..., 0]), {"axes": "antenna,user,time"}, "axes='antenna,user,time=1'", ONE_INTERVAL
    ),
    Case(mat(H=H[..., 0]), {"axes": "antenna,user,time"}, "axes='antenna,time,user=1'", ONE_USER),
    Case(mat(H=H[..., 0]), {"axes": "antenna,time,user"}, "axes='antenna,time,user=1'", ONE_USER),
    Case(
        mat(H=H[..., 0]), {"axes": "antenna,time,user"}, "axes='antenna,user,time=1'", ONE_INTERVAL
    ),
    Case(
        npz(H=H[..., 0]),
        {"axes": "antenna,time,user"},
        "'=1'",
        ONE_USER,
        "axes='antenna,time,user=1'",
    ),
    Case(npz(g=STACKED), LOSSES, "axes='drop*site=N,user'", LOSS_TRACE, "axes='drop*site=6,user'"),
    Case(
        npz(g=STACKED), LOSSES | DROPS, "'drop*site=N,user'", LOSS_TRACE, "axes='drop*site=6,user'"
    ),
    Case(npz(g=STACKED), LOSSES, "axes='site=120,user'", ChannelTrace(STACKED, **LOSSES)),
    Case(
        npz(g=STACKED.T),
        LOSSES | {"axes": "user,site"},
        "axes='user,drop*site=N'",
        LOSS_TRACE,
        "axes='user,drop*site=6'",
    ),
    Case(blocks("ap{b},{},{},{}", ""), LOSSES, "axes='drop*site=6,user'", THREE_DROPS),
    Case(blocks("{},{},{}", "\n"), LOSSES, "axes='drop*site=6,user'", THREE_DROPS),
    Case(blocks("{},{},{}", "u1,u2,u3\n"), LOSSES, "axes='drop*site=6,user'", THREE_DROPS),
    Case(
        mat(H=H.transpose(1, 2, 0)),
        {"axes": "quadriga"},
        "antenna 4, user 3, subcarrier 5",
        TRACE,
        "axes='antenna,user,time'",
    ),
    Case(
        npz(H=LINKS[:, :, None, :, :1]),
        {"axes": "deepmimo"},
        "'site,user,user_antenna,antenna,subcarrier'",
        ChannelTrace(LINKS[..., 0], axes="site,user,antenna"),
        "axes='site,user,user_antenna,antenna,subcarrier'",
    ),
    Case(mat(H=cell_of(LINKS, 2)), CELL, "stack='site,user'", LINK_TRACE),
    Case(mat(H=cell_of(LINKS.swapaxes(0, 1), 2)), CELL, "stack='user,site'", LINK_TRACE),
    Case(
        mat(H=cell_of(LINKS, 2)),
        CELL | {"axes": "antenna,user"},
        "stack='site'",
        ChannelTrace(LINKS.swapaxes(0, 1).reshape(6, 4, 5), axes="site,antenna,user"),
    ),
    Case(
        npz(**{f"snap_{t}": H[t] for t in range(5)}),
        {"variable": "snap_*", "axes": "antenna,user"},
        "stack='time'",
        TRACE,
    ),
    Case(
        npz(**{f"h{u}": H[..., u] for u in range(3)}),
        {"variable": "h*", "axes": "time,antenna"},
        "stack='user'",
        TRACE,
    ),
    Case(
        npz(H=H[:, :2], p=[[0, 500], [20, 30]]),
        AXES | {"variable": "H", "sites_m": "p"},
        "sites_m=[[0, 20], [500, 30]]",
        ChannelTrace(H[:, :2], sites_m=[[0, 20], [500, 30]]),
        "sites_m=[[0,20],[500,30]]",
    ),
    Case(
        lambda path: write_netcdf(path, ("ue", "ap"), g=LOSS[0].T),
        DROPS | {"axes": "site,user", "values": "loss_db"},
        "axes='user,site'",
        ChannelTrace(LOSS[0], values="loss_db", gain_db=110),
    ),
    Case(
        text("1,500\t2,250\n3,125\t4,000"),
        {"axes": "site,user", "values": "gains"},
        "decimal=','",
        ChannelTrace([[1.5, 2.25], [3.125, 4]], values="gains"),
    ),
]

DEGREES = text("lat,lon", TOWN)
SITE_CASES = [
    Case(text("u,v,w", XY, "7,{},{}"), {}, "give columns=", XY, "columns=['v','w']"),
    Case(text("u,v,w", XY, "7,{},{}"), {}, "positions from 0", XY, "columns=1,2"),
    Case(
        text("lat,lon,street", TOWN, "{},{},High Street, 12"),
        {},
        "columns= as positions",
        DEGREES,
        "columns=0,1 units='degrees'",
    ),
    Case(text("", XY), {}, "columns=[0,1]", XY),
    Case(text(",0,1", XY, "7,{},{}"), {}, "columns=[1,2]", XY),
    Case(text("x,y,X,Y", XY, "0,0,{},{}"), {}, "give columns=", XY, "columns=(2,3)"),
    Case(text("a,b", XY, "{}+{}j,5+5j"), {}, "columns=[0]", XY),
    Case(text("x,y", np.divide(XY, 1000)), {}, "'km'", XY, "units='km'"),
    Case(text("lat,lon", XY), {}, "units='m'", XY),
    Case(text("x,y", TOWN, "{1},{0}"), {}, "'degrees'", DEGREES, "units='degrees'"),
    Case(
        text("id,geometry", TOWN, "1,POINT ({1} {0})"), {}, "'degrees'", DEGREES, "units='degrees'"
    ),
    Case(
        text("", TOWN, "LTE,1,{1},{0}"),
        {"units": "degrees"},
        "give columns=",
        DEGREES,
        "columns=3,2",
    ),
    Case(text("x\ty\n110,500\t220,500\n610,500\t220,500\n360,500\t653,500"), {}, "decimal=','", XY),
    Case(text("lat,lon", TOWNS), {"nearest": 6}, "around=[10,20.004]", DEGREES),
    Case(text("lat,lon", TOWNS), {}, "nearest=", DEGREES, "nearest=6 around=10,20"),
    Case(text("lat,lon", [*TOWN, (0, 0)]), {}, "nearest=N", DEGREES, "nearest=6"),
    Case(geojson(XY), {}, "units='m'", XY),
    Case(geojson([[0, 0], [1000, 0]]), {}, "crs='EPSG:3857'", [[-500, 0], [500, 0]]),
    Case(
        lambda path: write_xlsx(path, users=[["x", "y"], [0, 0]], sites=[["x", "y"], *XY]),
        {},
        "give sheet=",
        XY,
        "sheet='sites'",
    ),
]


def complaints(load, path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            load(path, **options)
        except ValueError as error:
            return str(error)
    return " ".join(str(warning.message) for warning in caught)


@click.command()
@override_options
def overrides_of(overrides):
    return overrides


def follow(case, kind, path):
    """The results of the remedy, copied into Python and into a shell."""
    load = load_channels if kind == "trace" else load_sites
    case.write(path)
    assert case.offer in complaints(load, path, case.options)
    remedies = (case.remedy or case.offer).split()
    pairs = (remedy.split("=", 1) for remedy in remedies)
    options = case.options | {key: ast.literal_eval(value) for key, value in pairs}
    words = [f"--{kind}-option={key}={value}" for key, value in case.options.items()]
    words += shlex.split(" ".join(f"--{kind}-option {remedy}" for remedy in remedies))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*(are skipped|\(left out\))")
        (group,) = overrides_of.main([f"--{kind}={path}", *words], standalone_mode=False).values()
        return load(path, **options), group[kind]


@pytest.mark.parametrize("case", CHANNEL_CASES, ids=lambda case: case.offer)
def test_a_remedy_for_channels(tmp_path, case):
    assert follow(case, "trace", tmp_path / "file") == (case.expected, case.expected)


@pytest.mark.parametrize("case", SITE_CASES, ids=lambda case: case.offer)
def test_a_remedy_for_sites(tmp_path, case):
    expected = case.expected
    if callable(expected):
        expected(tmp_path / "plain")
        expected = load_sites(tmp_path / "plain")
    for sites in follow(case, "sites", tmp_path / "file"):
        np.testing.assert_allclose(sites, expected, atol=1e-3)


def saving(array):
    return lambda path: write_npz(path, array=array)


def writing(content):
    return lambda path: path.write_bytes(content)


LINK_ROWS = b"".join(b"%d,%d,%a\n" % (b, u, LOSS[0, b, u].item()) for b, u in np.ndindex(6, 3))
ROWS = b"site,user,loss\n" + LINK_ROWS


@pytest.mark.parametrize(
    ("write", "values", "offer", "mend"),
    [
        (
            writing(gzip.compress(ROWS)),
            "loss_db",
            "unpack it",
            lambda p: p.write_bytes(gzip.decompress(p.read_bytes())),
        ),
        (writing(pickle.dumps(LOSS[0])), "loss_db", "np.save", saving(LOSS[0])),
        (
            lambda p: scipy.io.savemat(p, {"g": LOSS[0]}, False, "4"),
            "loss_db",
            "-v7",
            mat(g=LOSS[0]),
        ),
        (writing(LINK_ROWS), "loss_db", "site,user,gain", writing(b"site,user,gain\n" + LINK_ROWS)),
        (saving(10 ** (LOSS[0] / 10)), "gains", "their inverses", saving(10 ** (-LOSS[0] / 10))),
    ],
)
def test_a_remedy_that_changes_the_file(tmp_path, write, values, offer, mend):
    options = {"axes": "site,user", "values": values, "gain_db": 110}
    write(tmp_path / "file")
    assert offer in complaints(load_channels, tmp_path / "file", options)
    mend(tmp_path / "file")
    trace = load_channels(tmp_path / "file", **options)
    np.testing.assert_allclose(trace.H[0], 10 ** (11 - LOSS[0] / 10))


def test_zero_for_a_blocked_link(tmp_path):
    options = DROPS | {"values": "loss_db"}
    write_npz(tmp_path / "file", g=with_entry(LOSS, (..., 1, 2), 0))
    assert "NaN there and give zero_nan=True" in complaints(
        load_channels, tmp_path / "file", options
    )
    write_npz(tmp_path / "file", g=with_entry(LOSS, (..., 1, 2), np.nan))
    assert load_channels(tmp_path / "file", zero_nan=True, **options) == BLOCKED


def test_deepmimos_share_of_power_is_given_back(tmp_path):
    # One path of -100 dB, which DeepMIMO spreads over 512 subcarriers.
    write_npz(tmp_path / "file", h=np.full((2, 1, 2, 1), np.sqrt(1e-10 / 512), complex))
    options = {"axes": "deepmimo"}
    assert "plus 10 log10 of its number" in complaints(load_channels, tmp_path / "file", options)
    trace = load_channels(tmp_path / "file", gain_db=120 + 10 * np.log10(512), **options)
    np.testing.assert_allclose(abs(trace.H) ** 2, 100)


def test_a_network_that_is_too_large(tmp_path):
    text("x_m,y_m", 500 * np.argwhere(np.ones((46, 46))))(tmp_path / "sites")
    write_npz(tmp_path / "trace", h=random_channel(2, 3000))
    sites = ["--sites", str(tmp_path / "sites")]
    trace = ["--trace", str(tmp_path / "trace"), "--axes", "site,user=3000"]
    assert "--nearest N" in CliRunner().invoke(main, ["evaluate", *sites]).stderr
    assert "select={'user':'0:40'}" in CliRunner().invoke(main, ["evaluate", *trace]).stderr

    def scenario(*words):
        return load_scenario(None, **overrides_of.main(list(words), standalone_mode=False))

    assert len(scenario(*sites, "--nearest", "19").network.sites) == 19
    typed = shlex.split("--trace-option select={'user':'0:40'}")
    assert scenario(*trace, *typed).channel.trace.n_users == 40
