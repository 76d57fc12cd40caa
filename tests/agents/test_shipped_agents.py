"""The published policies open in this release, and still earn their stored returns."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

import mcpgym
from mcpgym.cli import main
from mcpgym.envs import make_env

ROOT = Path(__file__).parents[2]
SHIPPED = [(algo, "default", algo) for algo in ("ppo", "sac", "dqn")]
SHIPPED += [
    (f"scenarios/{name}", name, "ppo") for name in ("vehicular", "two-antennas", "61-cells")
]
SHIPPED += [("sites", "sites", "sites")]
SHIPPED += [(name, "links", name) for name in ("links-local", "links-global")]
SHIPPED += [(name, "cell-free", name) for name in ("cell-free-local", "cell-free-global")]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("folder", "board", "row"), SHIPPED)
def test_a_shipped_policy_earns_its_leaderboard_return(folder, board, row):
    stored = mcpgym.Evaluation.load(ROOT / "baselines" / "results" / f"{board}.json")
    seen = mcpgym.load_policy(ROOT / "agents" / folder).modes["observation_mode"]
    env = make_env(stored.scenario, observation_mode=seen)
    policy = mcpgym.load_policy(ROOT / "agents" / folder, env)
    observation, total = env.reset(seed=stored.seeds[0])[0], 0
    for _ in range(200):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        total += reward
    # Another processor can tip a choice that is on the edge, and the queue carries that on.
    assert total == pytest.approx(stored.values(row, "return")[0], rel=0.01)


def test_the_decentralized_agent_plays_with_admm_and_says_how_it_was_trained():
    result = mcpgym.evaluate(
        "shipped:decentralized", episodes=1, episode_steps=2, workers=1, progress=False
    )
    assert result.scenario["cooperation"]["solver"] == "admm"
    assert any("trained on another" in note and "solver" in note for note in result.notes)


def test_every_published_folder_has_a_name_of_its_own():
    folders = {path.parent for path in (ROOT / "agents").rglob("policy.json")}
    assert len(folders) >= 10
    for folder in folders:
        assert mcpgym.load_policy(f"shipped:{folder.name}").folder == folder


def test_an_unknown_name_lists_the_known_ones():
    for use in (mcpgym.load_policy, mcpgym.evaluate):
        with pytest.raises(ValueError, match="no agent 'shipped:a2c'.*shipped:ppo.*vehicular"):
            use("shipped:a2c")


def test_a_name_serves_wherever_a_folder_does(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = str(ROOT / "agents" / "scenarios" / "vehicular")
    options = {"episodes": 2, "episode_steps": 3, "workers": 1, "progress": False}
    result = mcpgym.evaluate(["shipped:vehicular", folder], **options)
    swept = mcpgym.sweep("sweep", "vehicular", policies="shipped:vehicular", **options)
    for scored in (result, swept["vehicular"]):
        assert scored.values("shipped:vehicular").tolist() == result.values(folder).tolist()
    assert "1 frame" in CliRunner().invoke(main, "render --policy shipped:ppo --steps 1").stdout


def test_a_shipped_agent_gives_a_model_but_is_never_trained_in_place(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    observation = mcpgym.MCPBackhaulEnv().reset(seed=0)[0]
    action = mcpgym.load_model("shipped:ppo").predict(observation, deterministic=True)[0]
    assert action.tolist() == mcpgym.load_policy("shipped:ppo").predict(observation)[0].tolist()
    with pytest.raises(ValueError, match="never trained in place"):
        mcpgym.train("shipped:ppo", resume=True)
    assert "never trained" in CliRunner().invoke(main, "train --out shipped:ppo --resume").stderr
    assert not any(tmp_path.iterdir())


def test_the_wheel_holds_the_agents(tmp_path):
    wheels = pytest.importorskip("hatchling.builders.wheel")
    [wheel] = wheels.WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        assert not [name for name in archive.namelist() if name.endswith(".png")]
        archive.extractall(tmp_path)
    names = [f"shipped:{path.parent.name}" for path in (ROOT / "agents").rglob("policy.json")]
    code = f"import mcpgym\nfor name in {names}: print(mcpgym.load_policy(name).folder)"
    folders = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert [Path(line).is_relative_to(tmp_path) for line in folders.splitlines()] == [True] * len(
        names
    )
