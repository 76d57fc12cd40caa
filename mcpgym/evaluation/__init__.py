"""Comparisons of policies, their statistics and reports, on local cores or a Ray cluster."""

from mcpgym.evaluation.comparison import evaluate
from mcpgym.evaluation.result import Evaluation
from mcpgym.evaluation.sweeps import sweep

__all__ = ["Evaluation", "evaluate", "sweep"]
