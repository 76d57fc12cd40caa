import errno
import math
import subprocess
import sys

import click
import numpy as np
import pytest
from click.testing import CliRunner

from mcpgym import __version__
from mcpgym.cli import COMMANDS, main
from mcpgym.cli.common import override_options, parse_assignments, scenario_option
from mcpgym.scenario import Scenario, load_scenario


def chosen_scenario(*arguments):
    @click.command()
    @scenario_option
    @override_options
    def command(scenario, overrides):
        return load_scenario(scenario, **overrides)

    return command.main([str(argument) for argument in arguments], standalone_mode=False)


def test_the_module_runs_as_a_program():
    shown = subprocess.check_output([sys.executable, "-m", "mcpgym", "--version"], text=True)
    assert shown == f"mcpgym {__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_is_listed_and_has_help(name):
    assert f"  {name} " in CliRunner().invoke(main, []).stdout
    assert f"Usage: mcpgym {name}" in CliRunner().invoke(main, [name, "--help"]).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trian", "Did you mean 'train'?"),
        ("--verbose", "No such option"),
        ("train --stpes 5", "--steps"),
        ("train --steps many", "'many' is not a valid integer"),
        ("train --param gamma", "KEY=VALUE"),
        ("train --scenario vehiclar", "did you mean 'vehicular'"),
        ("train --set channel.snr=6", "did you mean 'snr_db'"),
        ("train --set episode_steps=0", "episode_steps=0"),
        ("train --gain-db 122", "--gain-db needs --trace"),
        ("train --nearest 19", "--nearest needs --sites"),
        ("train --trace absent.npz", "absent.npz"),
        ("train --trace absent.npz --trace-option skipnan=true", "did you mean 'skip_nan'"),
        ("train --sites \x1b[31mabsent.csv", "?[31mabsent.csv"),
        ("render --policy traker", "tracker"),
        ("render --out episode.mp4", "must name a .gif file"),
        ("render --fps nan", "nan"),
    ],
)
def test_a_users_error_is_one_line_and_writes_nothing(line, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code in (1, 2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert result.stderr.startswith("Error: ")
    assert message in result.stderr
    assert not any(tmp_path.iterdir())


def test_the_traceback_can_be_had():
    runner = CliRunner(env={"MCPGYM_TRACEBACK": "1"})
    assert isinstance(runner.invoke(main, ["train", "--scenario", "x"]).exception, ValueError)


def test_no_flag_means_no_scenario(monkeypatch, tmp_path):
    """Only then does a resumed run keep its own."""

    def train(folder, scenario, **_):
        raise ValueError(f"scenario={scenario}")

    monkeypatch.setattr("mcpgym.agents.train", train)
    result = CliRunner().invoke(main, ["train", "--out", str(tmp_path / "run")])
    assert result.stderr == "Error: scenario=None\n"


def test_set_changes_single_values_of_a_named_scenario():
    scenario = chosen_scenario("--scenario", "vehicular", "--set", "channel.snr_db=6")
    assert scenario.channel.snr_db == 6
    assert (
        scenario.channel.speed_kmh == chosen_scenario("--scenario", "vehicular").channel.speed_kmh
    )


def test_the_trace_flags_reach_the_reader(tmp_path):
    H = np.random.default_rng(0).normal(size=(5, 3, 6, 2)) @ [1, 1j]
    np.savez(tmp_path / "h.npz", h=H, other=H)
    flags = "--variable h --axes time,user,antenna --gain-db 20 --trace-option antennas=2"
    trace = chosen_scenario("--trace", tmp_path / "h.npz", *flags.split()).channel.trace
    np.testing.assert_allclose(trace.H, 10 * H.transpose(0, 2, 1))
    assert trace.antennas == 2


def test_the_site_flags_reach_the_reader(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n0,0\n1,0\n0,1\n-1,0\n0,-3\n")
    flags = ["--nearest", 4, "--sites-option", "units=km"]
    sites = np.array(chosen_scenario("--sites", tmp_path / "sites.csv", *flags).network.sites)
    assert sites.shape == (4, 2)
    assert np.ptp(sites, axis=0).tolist() == [2000, 1000]


def test_assignments_become_nested_tables():
    parsed = parse_assignments("--param", ["a.b=1", "a.c=[2, 3]", "d=relu", "e={start=0.5}"])
    assert parsed == {"a": {"b": 1, "c": [2, 3]}, "d": "relu", "e": {"start": 0.5}}
    with pytest.raises(click.UsageError, match="both a value and keys"):
        parse_assignments("--param", ["a=1", "a.b=2"])


def test_command_line_settings():
    settings = [
        "channel.snr_db=6",
        "channel.csi_error = .5",
        "channel.fading=False",
        "channel.handover_hysteresis_db=none",
        "backhaul.capacity_per_site=inf",
        "cooperation.lam_range=[0.5, 20]",
        "action_mode=discrete",
    ]
    assert load_scenario("vehicular", **parse_assignments("--set", settings)) == Scenario(
        channel={"snr_db": 6, "csi_error": 0.5, "fading": False, "speed_kmh": 60},
        backhaul={"capacity_per_site": math.inf},
        cooperation={"lam_range": (0.5, 20)},
        action_mode="discrete",
    )


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_and_its_load_options_combine_in_either_order(order):
    settings = [r"channel.trace=C:\a=b.mat", "channel.trace.axes=time,antenna,user"]
    trace = {"path": r"C:\a=b.mat", "axes": "time,antenna,user"}
    assert parse_assignments("--set", settings[::order]) == {"channel": {"trace": trace}}


@pytest.mark.parametrize("text", ["snr_db", "=3", "channel..snr_db=3", "channel.snr_db="])
def test_a_malformed_setting_shows_the_form(text):
    with pytest.raises(click.UsageError, match="KEY=VALUE"):
        parse_assignments("--set", [text])


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_takes_both_ways_to_be_quiet(name):
    options = main.get_command(click.Context(main), name).params
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert {"--quiet", "-q", "--no-progress"} <= flags


@pytest.mark.parametrize(
    ("line", "worker"),
    [
        ("train", "agents.train"),
        ("evaluate", "evaluation.evaluate"),
        ("sweep --out sweep", "evaluation.sweep"),
        ("reproduce", "paper.reproduce"),
        ("render", "evaluation.policies.open_policy"),
    ],
)
def test_either_flag_turns_the_bars_off(line, worker, monkeypatch, tmp_path):
    def report(*_, progress, **__):
        raise ValueError(progress)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(f"mcpgym.{worker}", report)
    for flags, shown in (("", True), ("--quiet", False), ("--no-progress", False)):
        assert CliRunner().invoke(main, f"{line} {flags}").stderr == f"Error: {shown}\n"


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (EOFError("Ran out of input"), 1, "Error: a file or stream ended too soon: Ran out of"),
        (click.Abort(), 1, "Aborted."),
        (OSError(errno.ENOSPC, "No space"), 1, "No space, for standard output"),
    ],
)
def test_only_ctrl_c_exits_with_130(error, status, message, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("mcpgym.evaluation.evaluate", fail)
    result = CliRunner().invoke(main, ["evaluate"])
    assert result.exit_code == status and message in result.stderr


def test_only_quiet_hides_the_summary_of_a_file(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n0,0\n500,0\n0,500\n")
    words = ["evaluate", "--sites", str(tmp_path / "sites.csv"), "--policy", "nothing"]
    assert "3 sites" not in CliRunner().invoke(main, [*words, "--quiet"]).stderr
    assert "3 sites" in CliRunner().invoke(main, [*words, "--no-progress"]).stderr
