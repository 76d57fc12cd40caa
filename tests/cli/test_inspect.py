"""``mcpgym inspect``, and the summary that other commands print of the files they load."""

import re

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from mcpgym import ChannelTrace
from mcpgym.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gains_db = [[-90, -100, -130], [-120, -120, -80], [-140, -140, -140]]
    np.savez("gains.npz", beta=gains_db, xy=[[0, 0], [300, 0], [300, 400]], note="text")
    np.savetxt("gains.csv", gains_db, delimiter=",")
    (tmp_path / "$ites$.csv").write_text("X,Y\n0,0\n300,0\n300,400\n")
    return tmp_path


def run(line):
    return CliRunner().invoke(main, line.split())


def shown(line):
    result = run(f"inspect {line}")
    others = [line for line in result.stderr.splitlines() if "taken as metres" not in line]
    assert (result.exit_code, others) == (0, [])
    return dict(re.findall(r"^(.+?)  +(.*)$", result.stdout, re.MULTILINE))


LOAD = "--variable beta --axes ap,ue --gain-db 110 --trace-option values=gains_db"


def test_variables_are_listed():
    expected = {"beta": "shape (3, 3)", "xy": "shape (3, 2)", "note": "not readable: text"}
    assert shown("gains.npz") == expected
    assert shown("gains.csv")["table"] == "shape (3, 3)"
    np.savez("many.npz", **{f"bs{b}": np.ones((2, 5)) for b in range(12)})
    assert shown("many.npz") == {"bs*": "12 variables, bs0 to bs11, each shape (2, 5)"}


def test_a_trace_is_described():
    details = shown(f"gains.npz {LOAD} --trace-option sites_m=xy")
    assert (details["Axis 1"], details["Axis 2"]) == ("site (3): sites", "user (3): users")
    assert details["Sizes"] == "3 sites of 1 antenna, 3 users, 1 episode of 1 interval"
    assert re.match("least 10.0, .* median 20.0, .* most 30.0 dB", details["SNR"])
    assert details["Users per site"] == "0 to 2; 33% of the sites serve nobody"
    assert "gains in dB" in details["Units"] and "300 m" in details["Site spacing"]


def test_a_saved_trace_needs_no_options():
    ChannelTrace(np.ones((5, 4, 3)), antennas=2).save("saved.npz")
    assert shown("saved.npz")["Sizes"] == "2 sites of 2 antennas, 3 users, 1 episode of 5 intervals"


def test_a_site_list_shows_the_unit_assumed_and_the_spacing():
    details = shown("$ites$.csv")
    assert "assumed" in details["Units"]
    assert details["Site spacing"].startswith("least 300 m, median 300 m, most 400 m")
    details = shown("$ites$.csv --sites-option units=ft")
    assert details["Units"] == "x and y in ft" and "median 91 m" in details["Site spacing"]


def test_the_map_is_drawn_and_never_overwritten():
    shown("$ites$.csv --map map.png")
    assert np.ptp(np.asarray(Image.open("map.png").convert("L"))) > 200
    assert "--force" in run("inspect $ites$.csv --map map.png").stderr
    assert "sites_m=" in run(f"inspect gains.npz {LOAD} --map map.png --force").stderr
    shown(f"gains.npz {LOAD} --trace-option sites_m=xy --map map.png --force")


@pytest.mark.parametrize(
    ("arguments", "summary"),
    [
        ("--sites $ites$.csv", "3 sites .* 300 m apart.*assumed"),
        ("--set network.sites=$ites$.csv --set network.sites.columns=1,0", "400 m by 300 m"),
        ("--scenario own.toml", "3 sites .* 300 m apart"),
        (f"--trace gains.npz {LOAD}", r"\(site 3, user 3\) as 3 sites .* median SNR 20.0 dB"),
    ],
)
def test_a_command_says_what_it_loaded(folder, arguments, summary):
    (folder / "own.toml").write_text('[network]\nsites = "$ites$.csv"\n')
    quick = "--policy no-cooperation --episodes 2 --workers 1 --no-progress --set episode_steps=2"
    result = run(f"evaluate {quick} {arguments}")
    (line,) = (line for line in result.stderr.splitlines() if line.startswith("Read "))
    assert result.exit_code == 0 and re.search(summary, line) and "Read " not in result.stdout


@pytest.mark.parametrize("start", [b"", b"MATLAB 5.0 MAT-file, Platform", bytes(range(40))])
def test_a_damaged_mat_file_is_called_so(folder, start):
    (folder / "lab.mat").write_bytes(start + bytes(2000) + b"rest")
    assert "truncated or damaged" in run("inspect lab.mat").stderr


def test_bytes_that_are_no_text_are_not_searched_for_columns(folder):
    (folder / "lab.mat").write_bytes(bytes(range(1, 200)))
    assert "does not start as a .mat file does" in run("inspect lab.mat").stderr
