"""``load_policy``: from the name of a folder to the policy in it."""

from collections.abc import Callable
from typing import Any

from mcpgym._files import PathLike
from mcpgym.agents import storage
from mcpgym.agents.central_policy import CentralPolicy
from mcpgym.agents.independent_policy import IndependentPolicy
from mcpgym.agents.policy import DESCRIPTION, TrainedPolicy
from mcpgym.agents.shared.policy import SitePolicy
from mcpgym.agents.shipped import policy_folder


def load_policy(
    folder: PathLike, env: Any = None, *, network: Callable[..., Any] | None = None
) -> TrainedPolicy:
    """Load the policy of a run, of a checkpoint or of a published agent.

    Nothing is unpickled. Neither torch nor Stable-Baselines3 is needed, unless the policy has a
    `network` of your own.

    Args:
        folder: A folder that `train` wrote, or an agent of the package, such as "shipped:ppo".
        env: If given, a policy that does not fit it raises a ValueError that names the
            difference, and one that fits but was trained on another scenario warns. If the env
            has Box actions, a policy of a discrete mode gives its choices as Box actions.
        network: The class of your own torch network, if the run was trained with one.

    Returns:
        The policy. `predict(observation)` gives `(action, state)` as in Stable-Baselines3, for one
            raw observation or a batch, and always takes the most likely action. `scenario` is what
            it was trained on, and `modes` holds its `action_mode` and `observation_mode` as
            keywords for the env. `algo`, `seed` and `steps` describe its training, and
            `check(env)` repeats the check above.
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
                "it, pass the model from PPO.load to mcpgym.evaluate, or the file to --policy"
            )
        raise FileNotFoundError(f"{path} holds no {DESCRIPTION}; name a folder made by train")
    policy: TrainedPolicy
    described = storage.read_json(path / DESCRIPTION)
    if "network" in described:
        policy = SitePolicy(path, env, network)
    elif network is None:
        policy = (IndependentPolicy if "own_outputs" in described else CentralPolicy)(path, env)
    else:
        raise ValueError(f"the policy in {path} has no network of your own; leave out network=")
    if env is not None:
        policy.check(env)
    return policy
