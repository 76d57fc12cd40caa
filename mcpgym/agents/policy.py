"""Trained policies: stored as JSON and plain arrays, and run with NumPy alone."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym._files import PathLike
from mcpgym.agents import storage
from mcpgym.agents.shipped import policy_folder
from mcpgym.envs import make_env
from mcpgym.scenario import Scenario, differences, load_scenario, scenario_dict
from mcpgym.scenario.tasks import env_of

DESCRIPTION, WEIGHTS, SCENARIO = "policy.json", "policy.npz", "scenario.toml"
FLAT = "observation"  # the name of an observation that is no Dict

_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0),
    "elu": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "silu": lambda x: x * (1 + np.tanh(x / 2)) / 2,
}


def scenario_of(env: Any) -> Scenario:
    """The scenario of our env, single or batched, under any of Gymnasium's or SB3's wrappers."""
    inner: Any = getattr(env, "unwrapped", None)
    if hasattr(inner, "scenario"):
        return inner.scenario
    if hasattr(inner, "get_attr"):
        return inner.get_attr("scenario")[0]
    raise TypeError(f"env={env!r} must be an MCPBackhaul env")


def action_meaning(scenario: Scenario) -> dict[str, Any]:
    """The options, by group, that say which λ or how many bits an action stands for."""
    values, cooperation = scenario_dict(scenario), scenario.cooperation
    if "bits" in values["backhaul"]:
        return {"backhaul": {"bits": [float(level) for level in scenario.backhaul.bits]}}
    return {
        "cooperation": {
            "scheme": values["cooperation"]["scheme"],  # text, even for a callable
            "lam_relative": cooperation.lam_relative,
            "lam_levels": None if scenario.action_mode == "box" else cooperation.lam_levels,
            "lam_range": cooperation.lam_bounds,
        }
    }


def interface(env: Any) -> dict[str, Any]:
    """What must be equal in two envs for a policy's inputs and outputs to mean the same."""
    scenario = scenario_of(env)
    actions = getattr(env, "single_action_space", env.action_space)
    choices = getattr(actions, "nvec", getattr(actions, "n", None))
    space: Any = getattr(env, "single_observation_space", env.observation_space)
    parts: Any = space.spaces if isinstance(space, spaces.Dict) else {FLAT: space}
    return {
        "action_mode": scenario.action_mode,
        "observation_mode": scenario.observation_mode,
        **action_meaning(scenario),
        "action_choices": None if choices is None else np.atleast_1d(choices).tolist(),
        # In the order in which the network takes them.
        "shape": {name: list(part.shape) for name, part in parts.items()},
    }


class TrainedPolicy:
    """The deterministic policy of a trained agent, with Stable-Baselines3's ``predict``.

    Attributes:
        algo: "ppo", "sac" or "dqn".
        seed: the seed of its training run.
        steps: the env steps it was trained for.
        modes: its ``action_mode`` and ``observation_mode``, as keywords for the env.
        trained_on: the values of its scenario, which need no trace file to be read.
    """

    def __init__(self, folder: Path, env: Any = None) -> None:
        self.folder = folder.absolute()
        stored = storage.read_json(folder / DESCRIPTION)
        arrays = storage.read_arrays(folder / WEIGHTS)
        self._interface, self.trained_on = stored["interface"], stored["scenario"]
        self.algo: str = stored["algo"]
        self.seed: int = stored["seed"]
        self._grid_in_box: np.ndarray | None = None
        try:
            self.steps = int(arrays["steps"])
            self.modes = {key: self._interface[key] for key in ("action_mode", "observation_mode")}
            self._shapes = {name: tuple(shape) for name, shape in self._interface["shape"].items()}
            self._limit = stored["clip_observations"]
            self._statistics = {
                name: (arrays[f"mean/{name}"], arrays[f"std/{name}"])
                for name in (self._shapes if self._limit is not None else ())
            }
            self._layers = [
                (kind, arrays[f"{detail}.weight"].T, arrays[f"{detail}.bias"])
                if kind == "linear"
                else (kind, detail, None)
                for kind, detail in stored["layers"]
            ]
            trial = self._outputs({name: np.zeros((1, *s)) for name, s in self._shapes.items()})
            choices = self._interface["action_choices"]
            sound = trial.shape == (1, sum(choices or [2])) and np.isfinite(trial).all()
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(f"the policy in {folder} is damaged: {error}") from None
        if not sound:
            raise ValueError(f"the policy in {folder} is damaged: its network gives no action")
        if env is not None and scenario_of(env).action_mode == "box" != self.modes["action_mode"]:
            self._act_in_box(scenario_of(env))

    def __repr__(self) -> str:
        return f"<TrainedPolicy {self.algo}, {self.steps:,} steps, from {self.folder}>"

    @property
    def scenario(self) -> Scenario:
        """The scenario it was trained on."""
        run = self.folder.parents[1] if self.folder.parent.name == "checkpoints" else self.folder
        # Unlike the description, the run's file can name a trace that is kept beside it.
        return load_scenario(run / SCENARIO if (run / SCENARIO).is_file() else self.trained_on)

    def digest(self) -> str:
        """A name for everything that decides its actions, wherever its folder lies."""
        import joblib

        # Finished episodes are stored under this name, so it keeps the keys that it first had.
        content = {key: value for key, value in vars(self).items() if key != "folder"}
        content["_scenario"] = content.pop("trained_on")
        return joblib.hash(content, "sha1")

    def check_task(self, scenario: Scenario) -> None:
        """Raise ValueError if `scenario` is for another task than the policy was trained in."""
        if (task := env_of(self.trained_on)) != scenario.env:
            raise ValueError(
                f"the policy in {self.folder} was trained in {task} and cannot play "
                f"{scenario.env}; use it with env={task!r}"
            )

    def check(self, env: Any) -> None:
        """Raise ValueError if the policy does not fit ``env``; warn if it fits but is new to it."""
        self.check_task(scenario_of(env))
        if self._grid_in_box is not None and scenario_of(env).action_mode == "box":
            env = make_env(scenario_of(env), action_mode=self._interface["action_mode"])
        misfits = storage.changes(self._interface, interface(env))
        others = differences(self.trained_on, scenario_of(env))
        if misfits:
            # Where only a size misfits, its cause is among the others; the first few will do.
            causes = {phrase.partition(":")[0]: phrase for phrase in others[:3] + misfits}
            if "action_choices" in causes:
                causes["action_choices"] += " (the choices of λ and N_C, which follow the sites)"
            raise ValueError(
                f"the policy in {self.folder} does not fit this scenario (trained against "
                f"given): {'; '.join(causes.values())}"
            )
        if others:
            warnings.warn(
                f"the policy in {self.folder} was trained on another scenario (trained against "
                f"given): {'; '.join(others)}",
                stacklevel=3,
            )

    def _act_in_box(self, scenario: Scenario) -> None:
        """From now on, give each choice on the grid as the Box action of the same λ and N_C."""
        self.check_task(scenario)
        env, lams = make_env(scenario), scenario.cooperation.lam_grid
        counts = range(1, env.n_sites + 1)
        self._grid_in_box = np.array([[env.encode_action(lam, k) for k in counts] for lam in lams])
        self.modes["action_mode"] = "box"

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """``(action, state)`` for one raw observation, or actions for a batch of them.

        The action is always the most likely one; ``load_model`` gives a model that can sample.
        """
        if isinstance(observation, tuple):
            raise TypeError("predict takes an observation, not the (observation, info) of reset()")
        given = observation if isinstance(observation, Mapping) else {FLAT: observation}
        parts = {name: np.asarray(part, dtype=np.float32) for name, part in given.items()}
        shapes = {name: part.shape for name, part in parts.items()}
        single = shapes == self._shapes
        if single:
            parts = {name: part[None] for name, part in parts.items()}
        elif {name: shape[1:] for name, shape in shapes.items()} != self._shapes:
            raise ValueError(
                f"the policy takes shapes {self._shapes} and got {shapes}; "
                "load_policy(folder, env) names the setting that differs"
            )
        outputs = self._outputs(parts)
        if not np.isfinite(outputs).all():
            raise ValueError("the observation contains NaN or infinity")
        grid = self._grid_in_box
        if self._interface["action_mode"] == "box":
            actions = outputs.clip(-1, 1)
        elif self._interface["action_mode"] == "discrete":
            best = outputs.argmax(axis=1)
            actions = best if grid is None else grid.reshape(-1, 2)[best]
        else:
            groups = np.split(outputs, np.cumsum(self._interface["action_choices"])[:-1], axis=1)
            level, count = (scores.argmax(axis=1) for scores in groups)
            actions = np.column_stack([level, count]) if grid is None else grid[level, count]
        return (actions[0] if single else actions), state

    def _outputs(self, parts: dict[str, np.ndarray]) -> np.ndarray:
        """The last layer for a batch: mean actions, logits or action values."""
        for name, (mean, std) in self._statistics.items():
            parts[name] = ((parts[name] - mean) / std).clip(-self._limit, self._limit)
        flat = [parts[name].reshape(len(parts[name]), -1) for name in self._shapes]
        x = np.concatenate(flat, axis=1, dtype=np.float32)
        for kind, first, bias in self._layers:
            if kind == "linear":
                x = x @ first + bias
            else:
                x = x.clip(-first, first) if kind == "clip" else _FUNCTIONS[kind](x)
        return x


def load_policy(folder: PathLike, env: Any = None) -> TrainedPolicy:
    """Load the policy of a run, of a checkpoint or of a published agent.

    Nothing is unpickled, and neither torch nor Stable-Baselines3 is needed.

    Args:
        folder: a folder that ``train`` wrote, or an agent of the package, such as "shipped:ppo".
        env: if given, a policy that does not fit it raises a ValueError that names the
            difference, and one that fits but was trained on another scenario warns. If it has
            the default Box actions, a policy of a discrete mode gives its choices as those.

    Returns:
        An object with Stable-Baselines3's ``predict``, and with ``scenario`` and ``modes``.
    """
    path = policy_folder(folder)
    if not path.exists():
        raise FileNotFoundError(f"policy folder {path} does not exist")
    if not (path / DESCRIPTION).is_file():
        if (path / "run.json").is_file():
            raise FileNotFoundError(f"the run in {path} has no checkpoint yet; resume it first")
        if path.suffix == ".zip":
            raise ValueError(
                f"{path} is not loaded, since a Stable-Baselines3 file can run code; if you trust "
                "it, load it yourself (PPO.load) and pass the model to mcpgym.evaluate"
            )
        raise FileNotFoundError(f"{path} holds no {DESCRIPTION}; name a folder made by train")
    policy = TrainedPolicy(path, env)
    if env is not None:
        policy.check(env)
    return policy
