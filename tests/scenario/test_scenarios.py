"""Scenarios: options, overrides, and the files that store them."""

import dataclasses
import functools
import json
import math
import pickle
import shutil
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mcpgym.scenario import (
    Channel,
    Network,
    Radio,
    Scenario,
    differences,
    load_scenario,
    plug_ins,
    scenario_dict,
)
from mcpgym.scenario.defaults import scenario_names
from mcpgym.traces.trace import ChannelTrace

H = np.random.default_rng(0).standard_normal((5, 4, 6, 3, 2)) @ [1, 1j]
TRACE = ChannelTrace(H, antennas=2)
TYPED = (
    '# Zürich\nepisode_steps = 50\n\n[channel]\nsnr_db = 6.2\n\n[backhaul]\nintra_model = "head"\n'
)


class Model:
    n_sites, antennas, n_users = 3, 2, 3

    def __init__(self, gain=1.0):
        self.gain = gain

    def episode(self, rng, steps):
        return ChannelTrace(self.gain * H[0], antennas=2)


def cost(*, load, price=1.0, **_):
    return price * load


@pytest.fixture
def project(tmp_path):
    """A folder with a scenario that names a trace in a subfolder."""
    folder = tmp_path / "project"
    (folder / "data").mkdir(parents=True)
    np.save(folder / "data" / "h.npy", H)
    (folder / "own.toml").write_text(
        '[channel.trace]\npath = "data/h.npy"\naxes = "drop,time,antenna,user"\n'
        'antennas = 2\npart = "train"\n'
    )
    return folder


def test_named_scenarios_differ_from_the_default_as_documented():
    on_the_grid = set(scenario_names()) - {"cell-free", "cell-free-book"}
    assert {name: differences(Scenario(), load_scenario(name)) for name in on_the_grid} == {
        "default": [],
        "two-antennas": ["network.antennas: 1 against 2"],
        "61-cells": ["network.rings: 2 against 4"],
        "vehicular": [
            "channel.speed_kmh: 3.0 against 60.0",
            "channel.handover_hysteresis_db: not set against 3.0",
        ],
        "decentralized": ["cooperation.solver: native against admm"],
    }


@pytest.mark.parametrize("base", ["vehicular", load_scenario("vehicular")])
def test_a_dict_merges_and_a_dataclass_replaces(base):
    merged = load_scenario(base, channel={"snr_db": 3}, episode_steps=7)
    assert (merged.channel.snr_db, merged.channel.speed_kmh, merged.episode_steps) == (3, 60, 7)
    assert load_scenario(base, channel=Channel(snr_db=3)).channel.speed_kmh == 3


def test_scenarios_are_frozen_values():
    sites = np.array([[0.0, 0.0], [800.0, 0.0]])
    scenario = Scenario(network={"sites": sites})
    sites[1] = 5
    assert {scenario} == {Scenario(network=Network(sites=[(0, 0), (800, 0)]))}
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.channel.snr_db = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chanel": {}}, "did you mean 'channel'"),
        ({"channel": {"snr": 3}}, "did you mean 'snr_db'"),
        ({"snr_db": 3}, "belongs in the group 'channel'"),
        ({"channel": {"antennas": 2}}, "belongs in the group 'network'"),
        ({"backhaul": {"episode_steps": 2}}, "belongs at the top"),
        ({"channel": 3}, "must be a dict"),
        ({"channel": {"snr_db": math.nan}}, "snr_db=nan"),
        ({"channel": {"snr_db": None}}, "snr_db=None"),
        ({"channel": {"csi_error": 1}}, "csi_error=1"),
        ({"channel": {"fading": "false"}}, "True or False"),
        ({"channel": {"speed_kmh": 900, "interval_ms": 9000}}, "more than a cell's radius"),
        ({"channel": {"trace": H}}, r"ChannelTrace\(array\)"),
        ({"channel": {"trace": {"gain_db": 3}}}, "channel.trace.path"),
        ({"channel": {"trace": {"path": "h.npy", "gain": 3}}}, "did you mean 'gain_db'"),
        ({"channel": {"model": Model}}, "not a class"),
        ({"channel": {"model": object()}}, "lacks n_sites"),
        ({"network": {"rings": -1}}, "rings=-1"),
        ({"network": {"antennas": 1.5}}, "whole number"),
        ({"network": {"min_distance_m": 450}}, "at most 400"),
        ({"network": {"sites": [1, 2, 3]}}, r"shape \(3,\)"),
        ({"network": {"sites": [(0, 0), (1,)]}}, "differ in length"),
        ({"network": {"sites": [(0, 0), (math.nan, 1)]}}, "site 1 is at"),
        ({"network": {"sites": [(0, 0), (5, 5), (0, 0)]}}, "0 and 2 are both at"),
        ({"network": {"rings": 20}, "channel": {"csi_delay_steps": 100}}, "1 GiB"),
        ({"episode_steps": 0}, "episode_steps=0"),
        ({"utility": "proportional"}, "did you mean 'proportional_fair'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        load_scenario(**options)


@pytest.mark.parametrize(
    ("network", "channel", "culprit"),
    [
        ({"sites": [(0, 0)], "rings": 3}, {}, "network.rings"),
        ({"sites": [(0, 0)], "wrap_around": True}, {}, "network.wrap_around"),
        ({"rings": 1}, {"trace": TRACE}, "network.rings"),
        ({"antennas": 3}, {"trace": TRACE}, "network.antennas"),
        ({}, {"trace": TRACE, "snr_db": 12}, "channel.snr_db"),
        ({}, {"trace": TRACE, "speed_kmh": 30}, "channel.speed_kmh"),
        ({}, {"trace": TRACE, "handover_hysteresis_db": 3}, "channel.handover_hysteresis_db"),
        ({}, {"model": Model(), "shadowing_db": 0}, "channel.shadowing_db"),
        ({}, {"model": Model(), "trace": TRACE}, "channel.trace and channel.model"),
    ],
)
def test_contradictions_are_errors(network, channel, culprit):
    for build in (Scenario, load_scenario, lambda **groups: load_scenario(groups)):
        with pytest.raises(ValueError, match=f"^{culprit}"):
            build(network=network, channel=channel)


def test_a_saved_default_takes_a_trace(tmp_path):
    Scenario().save(tmp_path / "s.toml")
    assert load_scenario(tmp_path / "s.toml", channel={"trace": TRACE}).channel.trace is TRACE


@pytest.mark.parametrize(
    "network", [{"rings": 26}, {"rings": 10**9}, {"antennas": 108}, {"users_per_site": 10**9}]
)
def test_too_large_a_network_is_refused_before_any_allocation(network):
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit of 2,048 antennas .* square"):
        load_scenario(network=network)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_the_largest_grid_is_accepted():
    assert Radio(Network(rings=25), Channel()).n_sites == 1951


def test_an_unknown_scenario_suggests_a_name(tmp_path):
    with pytest.raises(ValueError, match="did you mean 'vehicular'"):
        load_scenario("vehicle")
    with pytest.raises(FileNotFoundError, match="gone.toml"):
        load_scenario(tmp_path / "gone.toml")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"network": {"sites": [(0.1, 1 / 3), (700, 2e-7)], "antennas": 2}},
        {"backhaul": {"capacity_per_site": math.inf}, "utility": "proportional_fair"},
        {"cooperation": {"solver": "admm", "graph": [(0, 1)], "lam_range": (1, 2)}},
        {"network": {"antennas": 2}, "channel": {"trace": TRACE, "csi_error": 0.1}},
    ],
)
def test_a_saved_scenario_reopens_whole_after_its_folder_moved(options, tmp_path):
    scenario = load_scenario(**options)
    scenario.save(tmp_path / "here" / "s.toml")
    scenario.save(tmp_path / "here" / "s.toml")
    reopened = load_scenario(shutil.move(tmp_path / "here", tmp_path / "there") / "s.toml")
    assert reopened == scenario
    assert differences(reopened, scenario) == []
    assert (
        load_scenario(json.loads(json.dumps(scenario_dict(reopened), allow_nan=False))) == scenario
    )


def test_a_files_paths_are_relative_to_it_and_its_load_options_can_be_overridden(project):
    train = load_scenario(project / "own.toml")
    assert (train.channel.trace.episodes == H[:4]).all()
    train.save(project.parent / "run" / "s.toml")
    for base in (project / "own.toml", train, project.parent / "run" / "s.toml"):
        evaluation = load_scenario(base, channel={"trace": {"part": "eval"}})
        assert (evaluation.channel.trace.episodes == H[4:]).all()
        assert differences(train, evaluation)[0].startswith("channel.trace: digest")


def test_a_changed_trace_file_is_noticed(project):
    load_scenario(project / "own.toml").save(project / "saved.toml")
    np.save(project / "data" / "h.npy", 2 * H)
    with pytest.raises(ValueError, match="h.npy have changed"):
        load_scenario(project / "saved.toml", channel={"csi_error": 0.1})


def test_sites_from_a_file_are_saved_inline(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n0,0\n500,0\n0,600\n1500,900\n")
    (tmp_path / "s.toml").write_text('[network]\nsites = "sites.csv"\n')
    assert len(load_scenario(tmp_path / "s.toml").network.sites) == 4
    nearest = {"sites": {"nearest": 2, "around": [0, 0]}}
    load_scenario(tmp_path / "s.toml", network=nearest).save(tmp_path / "saved.toml")
    (tmp_path / "sites.csv").unlink()
    assert load_scenario(tmp_path / "saved.toml").network.sites == ((0, 0), (500, 0))


@pytest.mark.parametrize(
    "plug_in", [{"channel": {"model": Model()}}, {"backhaul": {"cost_model": cost}}]
)
def test_a_plug_in_must_be_given_again(plug_in, tmp_path):
    scenario = load_scenario(episode_steps=9, **plug_in)
    scenario.save(tmp_path / "s.toml")
    with pytest.raises(ValueError, match="Python object '(Model|cost)'.*give it in Python"):
        load_scenario(tmp_path / "s.toml")
    assert load_scenario(tmp_path / "s.toml", **plug_in) == scenario


def test_a_plug_in_is_described_by_its_name_alone():
    scenario = load_scenario(backhaul={"cost_model": functools.partial(cost, price=2)})
    stored = scenario_dict(scenario)
    assert stored["backhaul"]["cost_model"] == {"plug_in": "cost"}
    stored["backhaul"]["cost_model"]["digest"] = "0123456789abcdef"  # as release 1.0.0 wrote it
    assert differences(stored, scenario) == []
    assert load_scenario(stored, backhaul={"cost_model": cost}).backhaul.cost_model is cost
    assert differences(stored, load_scenario(backhaul={"cost_model": max})) == [
        "backhaul.cost_model: the plug-in cost against the plug-in max"
    ]


def test_every_kind_of_users_code_is_found():
    assert (
        plug_ins(load_scenario(cooperation={"scheme": "forward"}, channel={"trace": TRACE})) == []
    )
    own = Scenario(
        channel={"model": Model()}, backhaul={"cost_model": cost}, cooperation={"scheme": cost}
    )
    assert plug_ins(own) == ["channel.model", "backhaul.cost_model", "cooperation.scheme"]


def test_options_take_numpy_scalars_and_store_plain_values():
    scenario = Scenario(
        network={"rings": np.int8(1), "wrap_around": np.True_},
        backhaul={"link_price": np.float32(0.5)},
        cooperation={"lam_range": np.array([1, 2])},
        episode_steps=np.int64(5),
    )
    assert json.dumps(dataclasses.asdict(scenario))
    assert hash(pickle.loads(pickle.dumps(scenario))) == hash(scenario)
    with pytest.raises(TypeError, match="backhaul.link_price=None"):
        dataclasses.replace(scenario.backhaul, link_price=None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(encoding, newline, tmp_path):
    (tmp_path / "s.toml").write_text(TYPED, encoding=encoding, newline=newline)
    assert load_scenario(tmp_path / "s.toml") == Scenario(
        episode_steps=50, channel={"snr_db": 6.2}, backhaul={"intra_model": "head"}
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "sets nothing"),
        (b"format_version = 2", "upgrade mcpgym"),
        (TYPED.encode("cp1252"), "line 1 is not UTF-8"),
        (b"[channel]\nsnr_db = 6,2", "not valid TOML.*line 2"),
        (b"[channel]\r\nfading = False\r\n", "the line is 'fading = False'"),
        (b"```toml\nepisode_steps = 5\n```\n", "delete the Markdown fence"),
        ("# Köln\nepisode_steps\u00a0= 5".encode(), "line 2.*NO-BREAK SPACE"),
        ("episode_steps =\u00a05".encode(), "NO-BREAK SPACE"),
        ("utility = \u201csum_rate\u201d".encode(), "LEFT DOUBLE QUOTATION MARK"),
        ("[channel]\nsnr_db = \u22123".encode(), "MINUS SIGN"),
        (b"episode_steps =\n", "the line is 'episode_steps ='"),
        (b"episode_steps =", "not valid TOML.*end of document"),
        (rb'channel.trace = "C:\data\h.mat"', "single quotes"),
        (b'[channel]\nmodel = "this.module"', "give it in Python"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_explained(content, message, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        load_scenario(tmp_path / "s.toml")


leaves = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.just("x"))
values = st.one_of(leaves, st.lists(leaves, max_size=2), st.dictionaries(st.just("path"), leaves))
groups = {"network": Network, "channel": Channel}
names = [(group, one.name) for group, cls in groups.items() for one in dataclasses.fields(cls)]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.sampled_from(names), values)
def test_any_value_gives_a_finite_channel_or_a_one_line_error(option, value):
    try:
        scenario = load_scenario({"network": {"rings": 1}}, **{option[0]: {option[1]: value}})
    except (ValueError, TypeError, FileNotFoundError) as error:
        assert "\n" not in str(error)
        assert any(word in str(error) for word in (option[1], "limit", "file", "path"))
    else:
        radio = Radio(scenario.network, scenario.channel)
        if radio.n_users < 100:
            assert np.isfinite(radio.start(np.random.SeedSequence(0), 2).next_block().H_known).all()
