"""Where commands and functions write: never over another kind of file, and with ~ expanded."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from study_tools import QUICK, SMALL, TINY_RECIPE

import mcpgym
from mcpgym.cli import main

AGENT = Path(__file__).parents[2] / "agents" / "ppo"
SHORT = "--policy random --set network.rings=1 --set episode_steps=2 --quiet"
SCORE = f"{SHORT} --episodes 2 --workers 1"
REPRODUCE = "reproduce --only cdf-static --drops 2 --force --quiet"


def command(line):
    def run():
        result = CliRunner(env={"MCPGYM_TRACEBACK": "1"}).invoke(
            main, line.split(), catch_exceptions=False
        )
        assert result.exit_code == 0, result.output

    return run


def evaluation():
    return mcpgym.evaluate("random", SMALL, episodes=2, **QUICK)


def draw_map():
    sites = Path.home() / "sites.csv"
    sites.write_text("x,y\n0,0\n500,0\n0,500\n")
    try:
        command("inspect ~/sites.csv --map ~/map.png --force")()
    finally:
        sites.unlink()


# Each file in the home folder, with what writes it.
WRITERS = {
    "a.json": command(f"evaluate {SCORE} --json ~/a.json"),
    "a.csv": command(f"evaluate {SCORE} --csv ~/a.csv"),
    "b.json": lambda: evaluation().to_json("~/b.json"),
    "b.csv": lambda: evaluation().to_csv("~/b.csv"),
    "a.gif": command(f"render {SHORT} --force --out ~/a.gif"),
    "map.png": draw_map,
    "a.toml": lambda: mcpgym.Scenario().save("~/a.toml"),
    "a.npz": lambda: mcpgym.ChannelTrace(np.eye(2) + 0j).save("~/a.npz", overwrite=True),
    "sweep/summary.csv": command(f"sweep {SCORE} --out ~/sweep"),
    "sweep/default/results.json": command(f"sweep {SCORE} --out ~/sweep"),
    "paper/cdf-static.png": command(f"{REPRODUCE} --out ~/paper"),
    "paper/cdf-static.csv": command(f"{REPRODUCE} --out ~/paper"),
    "paper/cdf-static.json": command(f"{REPRODUCE} --out ~/paper"),
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home folder. Nothing may appear in the working folder."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    yield tmp_path / "home"
    assert not any((tmp_path / "work").iterdir())


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", WRITERS)
def test_an_output_goes_home_and_replaces_its_own_kind(name, home):
    WRITERS[name]()
    os.utime(home / name, (0, 0))
    WRITERS[name]()
    assert (home / name).stat().st_mtime > 0


@pytest.mark.parametrize("name", WRITERS)
def test_no_output_replaces_another_kind(name, home):
    (home / name).parent.mkdir(parents=True, exist_ok=True)
    others = [AGENT / file for file in ("run.json", "policy.json", "policy.npz", "recipe.toml")]
    for content in [b"x,y\n0,0\n", b'["format_version"]', *map(Path.read_bytes, others)]:
        (home / name).write_bytes(content)
        with pytest.raises(FileExistsError, match=f"{Path(name).name} exists and is not"):
            WRITERS[name]()
        assert files_in(home) == {home / name: content}


def test_results_in_one_format_are_another_kind_for_the_other(home):
    result = evaluation()
    (home / "r").touch()  # as from mktemp
    result.to_json("~/r")
    with pytest.raises(FileExistsError):
        result.to_csv("~/r")
    assert mcpgym.Evaluation.load("~/r").seeds == result.seeds


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate --json ~/run/run.json", "exists and is not"),
        ("evaluate --csv ~/run/scenario.toml", "exists and is not"),
        ("evaluate --json ~/run", "is a folder"),
        ("evaluate --json ~/r --csv ~/run/../r", "another output"),
        ("evaluate --json ~/r --csv ~/r/r.csv", "another output"),
        ("evaluate --json ~/r --cache ~/r", "another output"),
        ("evaluate --cache ~/run/run.json", "is a file"),
        ("sweep --policy random --out ~/run/run.json", "is a file"),
        ("sweep --algo ppo --out ~/sweep", "seeds.csv exists and is not"),
        ("sweep --algo ppo --out ~", "ppo-0 exists and is no run"),
    ],
)
def test_a_clash_is_refused_before_any_work(line, message, home, monkeypatch):
    shutil.copytree(AGENT, home / "run")
    for file in (home / "sweep" / "seeds.csv", home / "default" / "ppo-0" / "notes.txt"):
        file.parent.mkdir(parents=True)
        file.write_text("mine")
    before = files_in(home)
    monkeypatch.delattr("mcpgym.evaluation.workers.Workers.run")
    result = CliRunner().invoke(main, line.split())
    assert result.exit_code in (1, 2) and message in result.stderr
    assert files_in(home) == before


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs POSIX")
def test_a_pipe_is_not_replaced_and_a_link_is_followed(home):
    os.mkfifo(home / "pipe")
    with pytest.raises(FileExistsError):
        mcpgym.Scenario().save("~/pipe")
    (home / "link").symlink_to(home / "real.toml")
    mcpgym.Scenario(episode_steps=7).save("~/link")
    assert mcpgym.load_scenario("~/real.toml").episode_steps == 7


@pytest.mark.parametrize("name", ["a.json", "a.csv", "a.gif", "a.toml", "a.npz"])
def test_a_full_disk_names_the_file_and_leaves_the_old_one(name, home, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    WRITERS[name]()
    before = files_in(home)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space") as raised:
        WRITERS[name]()
    assert raised.value.filename == str(home / name) and files_in(home) == before


def test_runs_recipes_and_caches_are_found_at_home(home):
    pytest.importorskip("torch")
    import tomli_w

    (home / "recipe.toml").write_text(tomli_w.dumps(TINY_RECIPE))
    mcpgym.load_scenario(SMALL).save("~/small.toml")
    settings = "--scenario ~/small.toml --recipe ~/recipe.toml --steps 32 --quiet"
    command(f"train --out ~/run {settings}")()
    command("train --out ~/run --resume --steps 64 --quiet")()
    command(f"sweep --out ~/sweep --algo ppo --episodes 2 --workers 1 {settings}")()
    assert mcpgym.train("~/run", resume=True) == home / "run"
    assert mcpgym.load_policy("~/run").steps == mcpgym.load_model("~/run").num_timesteps == 64
    mcpgym.evaluate("~/run", episodes=2, cache="~/cache", **QUICK)
    assert len(files_in(home / "cache")) == 2


def test_a_tilde_that_names_no_user_is_part_of_the_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mcpgym.Scenario(episode_steps=7).save("~draft.toml")
    assert mcpgym.load_scenario("~draft.toml").episode_steps == 7
