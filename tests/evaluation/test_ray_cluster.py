import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from study_tools import QUICK, SMALL, TINY_RECIPE, dies_once, figures

import mcpgym
from mcpgym.evaluation import sweeps

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")


@pytest.fixture(scope="module")
def ray():
    """Ray, under the settings of conftest.py, with workers that can import these tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=":")
        yield pytest.importorskip("ray")


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(ray, tmp_path):
    pytest.importorskip("stable_baselines3")
    fragile = dies_once(tmp_path / "died", 1_000_001)
    policies = ["random", "greedy", "tracker", "lookahead", fragile]
    options = {"policies": policies, "algos": "ppo", "steps": 32, "recipe": TINY_RECIPE, **QUICK}
    local = mcpgym.sweep(tmp_path / "local", {"small": SMALL}, episodes=3, **options)
    assert not (tmp_path / "died").exists()

    # Not under tmp_path: Ray's socket paths must be short.
    with tempfile.TemporaryDirectory(prefix="ray") as folder:
        command = [sys.executable, Path(__file__).with_name("ray_head.py"), folder]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, **pipes) as head:
            address = next(line.split()[1] for line in head.stdout if line.startswith("address"))
            assert address.startswith(("127.0.0.1:", "[::1]:"))
            options.update(workers=None, ray_address=address)
            remote = mcpgym.sweep(tmp_path / "ray", {"small": SMALL}, episodes=3, **options)
            with pytest.raises(TypeError, match="^a policy factory returned a int. "):
                mcpgym.evaluate(lambda env: 3, SMALL, episodes=1, ray_address=address)

    assert (tmp_path / "died").exists() and not ray.is_initialized()
    assert figures(remote["small"]) == figures(local["small"])


def test_a_wrong_address_fails_at_once(ray):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(ConnectionError, match="no Ray cluster answers"):
            mcpgym.evaluate("random", SMALL, ray_address=f"127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(ValueError, match="HOST:PORT"):
        mcpgym.evaluate("random", SMALL, ray_address="no-port")


def test_without_ray_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(ImportError, match=r"mcpgym\[ray\]"):
        mcpgym.evaluate("random", SMALL, ray_address="no-port")


def test_a_node_that_cannot_see_the_folder_does_not_train(tmp_path):
    with pytest.raises(FileNotFoundError, match="every node mounts"):
        sweeps._train(tmp_path / ".jobs" / "absent", tmp_path / "run", SMALL, {})
    assert not (tmp_path / "run").exists()
