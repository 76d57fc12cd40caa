"""Reading the file that a Stable-Baselines3 model saves. Its pickles can run any code."""

import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file


def saved_policy(path: Path) -> Any:
    """The model's policy, on the CPU. Unlike the model, it loads without naming its algorithm."""
    data, weights, _ = load_from_zip_file(path, device="cpu") if _is_model(path) else ({}, {}, {})
    if not data or "policy_class" not in data or "policy" not in weights:
        raise ValueError(f"{path} is no Stable-Baselines3 model; give a file from model.save")
    options = {"use_sde": True} if data.get("use_sde") else {}
    spaces = (data["observation_space"], data["action_space"])
    policy = data["policy_class"](*spaces, lambda _: 0.0, **options | data["policy_kwargs"])
    policy.load_state_dict(weights["policy"])
    return policy


def _is_model(path: Path) -> bool:
    return zipfile.is_zipfile(path) and zipfile.Path(path, "policy.pth").exists()
