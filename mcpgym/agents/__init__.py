"""Training with Stable-Baselines3, and trained policies. torch loads only for training."""

from mcpgym.agents.loading import load_policy
from mcpgym.agents.policy import TrainedPolicy
from mcpgym.agents.recipe import ALGORITHMS
from mcpgym.agents.training import load_model, train

__all__ = ["ALGORITHMS", "TrainedPolicy", "load_model", "load_policy", "train"]
