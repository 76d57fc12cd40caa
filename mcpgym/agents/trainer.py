"""The training loop.

Training goes in segments with a checkpoint after each. A segment starts new episodes and reseeds
every generator from the run's seed and the step count. A checkpoint therefore needs neither the
envs nor the generators, and a resumed run is the very run that was interrupted.
"""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils.tensorboard import SummaryWriter

from mcpgym._files import write_text
from mcpgym._progress import progress_bar
from mcpgym.agents import checkpoint, run, storage
from mcpgym.agents.memory import require_memory, space_bytes
from mcpgym.agents.policy import DESCRIPTION, SCENARIO, WEIGHTS
from mcpgym.agents.recipe import Recipe
from mcpgym.agents.rewards import TrainingReward
from mcpgym.baselines import seeds
from mcpgym.envs import make_env
from mcpgym.scenario import Scenario, scenario_dict

_CURVE = {"steps": ".0f", "episodes": ".0f", "reward": ".4f", "gain": ".4f", "seconds": ".1f"}


@contextlib.contextmanager
def training_torch_settings() -> Iterator[None]:
    """One thread, and distributions that refuse NaN. The caller's settings return afterwards.

    The networks are too small to gain from more threads, and the envs' threads need the cores.
    The refusal is how divergence shows, and importing TorchRL switches it off.
    """
    distribution = torch.distributions.Distribution
    threads, validating = torch.get_num_threads(), distribution._validate_args  # noqa: SLF001
    torch.set_num_threads(1)
    distribution.set_default_validate_args(True)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validating)


def segment_seeds(seed: int, steps_done: int, n_envs: int) -> tuple[int, int]:
    """Seeds for the agent's generators and for the first env; env i takes the latter plus i."""
    agent, env = np.random.SeedSequence(seed, spawn_key=(steps_done,)).generate_state(2).tolist()
    return agent % 2**31, env % (seeds.EVALUATION - n_envs)


class _SegmentOver(Exception):
    """Leaves ``learn`` between two updates. A callback's False would drop a step mid-rollout."""


class _Segment(BaseCallback):
    def __init__(self, end: int, after_step: Callable[[], None]) -> None:
        super().__init__()
        self._end, self._after_step = end, after_step

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._end:
            raise _SegmentOver

    def _on_step(self) -> bool:
        self._after_step()
        return True


class _ResumingTensorBoard(TensorBoardOutputFormat):
    """Has TensorBoard hide what a killed process logged after its last checkpoint."""

    def __init__(self, folder: Path, steps_done: int) -> None:
        self.writer = SummaryWriter(str(folder), purge_step=steps_done + 1)
        self._is_closed = False


class Trainer:
    """A model, its envs and its learning curve. Each kind of recipe names its subclass."""

    def __init__(self, recipe: Recipe, scenario: Scenario, seed: int, threads: int | None) -> None:
        self.recipe, self.scenario, self._seed = recipe, scenario, seed
        trial = make_env(scenario)
        kept_steps = recipe.sb3.get("n_steps", 1) if recipe.algo == "ppo" else 1
        if isinstance(kept_steps, int):  # `build` refuses any other
            require_memory(trial, recipe.n_envs, kept_steps * space_bytes(trial.observation_space))
        self.env, self.model = self.build(segment_seeds(seed, 0, recipe.n_envs)[0], threads)
        self._curve: list[list[float]] = []
        self._env_seeds: list[int] = []
        self._started = time.monotonic()

    def build(self, seed: int, threads: int | None) -> tuple[TrainingReward, Any]:
        """The envs, and an untrained model on them."""
        raise NotImplementedError

    def export(self) -> tuple[dict[str, Any], storage.Arrays]:
        """The deterministic policy: its entries for ``policy.json``, and its arrays."""
        raise NotImplementedError

    def begin_segment(self) -> None:
        """Reseed, and have the next ``learn`` start new episodes."""
        model = self.model
        agent_seed, env_seed = segment_seeds(self._seed, model.num_timesteps, model.n_envs)
        model.set_random_seed(agent_seed)
        model.get_env().seed(env_seed)
        self._env_seeds.append(env_seed)
        model.set_env(model.get_env(), force_reset=True)
        buffer = getattr(model, "replay_buffer", None)
        if buffer is not None and buffer.size():
            # The open episodes end here as by a time limit, or n-step returns would run across.
            buffer.dones[buffer.pos - 1] = buffer.timeouts[buffer.pos - 1] = 1

    def fit(self, folder: Path, record: dict[str, Any] | None, progress: bool) -> None:
        """Train to the recipe's steps, from the last checkpoint in ``folder`` if there is one."""
        recipe, model, n_envs = self.recipe, self.model, self.model.n_envs
        record = self._open(folder, record)
        length = max(recipe.checkpoint_steps, n_envs * self.scenario.episode_steps)
        board = _ResumingTensorBoard(folder / run.TENSORBOARD, model.num_timesteps)
        model.set_logger(Logger(None, [board]))
        label = f"Training {recipe.algo.upper()} ({self.scenario.action_mode} actions)"
        with (
            contextlib.closing(board),
            progress_bar(label, recipe.steps, show=progress, done=model.num_timesteps) as advance,
        ):

            def after_step() -> None:
                advance(min(max(recipe.steps - model.num_timesteps + n_envs, 0), n_envs))
                self.note_progress()

            while model.num_timesteps < recipe.steps:
                self._learn(_Segment(model.num_timesteps + length, after_step), folder)
                self._save_state(folder)
                self._save_results(folder, record)

    def _learn(self, segment: _Segment, folder: Path) -> None:
        """One segment."""
        recipe, model = self.recipe, self.model
        self.begin_segment()
        try:
            with contextlib.suppress(_SegmentOver):
                # Asking for all the remaining steps keeps SB3's schedules on the whole run.
                model.learn(
                    recipe.steps - model.num_timesteps,
                    callback=segment,
                    log_interval=1 if recipe.algo == "ppo" else recipe.n_envs,
                    reset_num_timesteps=False,
                )
            is_finite = all(weights.isfinite().all() for weights in model.policy.parameters())
        except ValueError as error:
            if "found invalid values" not in str(error):  # torch's words for NaN in a distribution
                raise
            is_finite = False
        if not is_finite:
            raise ValueError(
                f"training diverged by step {model.num_timesteps}; the checkpoints in {folder} "
                "are unchanged. Start a new run with a lower sb3.learning_rate"
            )
        model.logger.dump(model.num_timesteps)  # SB3 logs an update only with the next one

    def _open(self, folder: Path, record: dict[str, Any] | None) -> dict[str, Any]:
        """Describe a new run, or take up the checkpoint of an old one. Returns its record."""
        run.remove_leftovers(folder)
        if record is None:
            record = {
                "algo": self.recipe.algo,
                "seed": self._seed,
                "trained_steps": 0,
                "seconds": 0.0,
                "env_seeds": [],
                "versions": run.versions(),
                "resumed": [],
                "recipe": None,
                "scenario": scenario_dict(self.scenario),
            }
        resuming = (folder / run.STATE).is_file()
        if resuming:
            state = storage.read_arrays(folder / run.STATE)
            checkpoint.restore(self.model, state)
            self._curve = state["curve"].tolist()
            self._started = time.monotonic() - float(state["seconds"])
            self._env_seeds = state["env_seeds"].tolist()
            record["resumed"].append({"step": self.model.num_timesteps, "versions": run.versions()})
            if changed := storage.changes(record["versions"], run.versions()):
                warnings.warn(
                    f"resuming {folder} with other libraries: {'; '.join(changed)}",
                    stacklevel=4,
                )
        record["recipe"] = self.recipe.stored()
        storage.write_json(folder / run.RECORD, record)
        self.scenario.save(folder / SCENARIO)
        # The whole recipe, so that the run can be repeated whatever the defaults become.
        recipe = {"format_version": storage.FORMAT} | record["recipe"]
        write_text(folder / run.RECIPE, tomli_w.dumps(recipe))
        if resuming:  # the kill may have come between the state and the files that follow from it
            self._save_results(folder, record)
        return record

    def _seconds(self) -> float:
        return time.monotonic() - self._started

    def note_progress(self) -> None:
        """Add a point to the learning curve once as many episodes have ended as there are envs."""
        finished = self.env.finished
        if len(finished) >= self.model.n_envs:
            self.add_point(len(finished), np.sum(finished, axis=0))
            finished.clear()

    def add_point(self, episodes: int, sums: np.ndarray) -> None:
        steps, reward, reference = sums
        means = reward / steps, (reward - reference) / steps
        self._curve.append([self.model.num_timesteps, episodes, *means, self._seconds()])
        self.model.logger.record("rollout/reward_per_step", means[0])
        self.model.logger.record("rollout/gain_per_step", means[1])

    def _save_state(self, folder: Path) -> None:
        """Write the one file that resuming reads."""
        state = checkpoint.capture(self.model)
        self.env.finished.clear()  # a resumed run would not have them
        own = {"curve": self._curve, "seconds": self._seconds(), "env_seeds": self._env_seeds}
        storage.write_arrays(folder / run.STATE, state | own)

    def _save_results(self, folder: Path, record: dict[str, Any]) -> None:
        """Write the policy, the learning curve and, last, the record that counts them as done."""
        entries, arrays = self.export()
        arrays["steps"] = np.asarray(self.model.num_timesteps)
        description = {"algo": self.recipe.algo, "seed": self._seed} | entries
        description["scenario"] = record["scenario"]
        snapshot = folder / run.CHECKPOINTS / str(self.model.num_timesteps)
        for place in (snapshot, folder):
            storage.write_arrays(place / WEIGHTS, arrays)
            storage.write_json(place / DESCRIPTION, description)
        rows = (",".join(map(format, row, _CURVE.values())) for row in self._curve)
        write_text(folder / run.PROGRESS, "\n".join([",".join(_CURVE), *rows]) + "\n")
        record |= {"trained_steps": self.model.num_timesteps, "seconds": round(self._seconds(), 1)}
        record["env_seeds"] = self._env_seeds
        storage.write_json(folder / run.RECORD, record)
