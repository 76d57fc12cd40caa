"""The public policy that shares its weights over an agent's candidates."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from task_tools import CELL_FREE, LINKS, SITES, SMALL

import mcpgym

# The task, its options, and the entries of an action that belong to no candidate.
FORMS = [
    (LINKS, {"network": SMALL}, 0),
    (CELL_FREE, {}, 1),
    (CELL_FREE, {"action_mode": "box"}, 1),
    (CELL_FREE, {"cooperation": {"control": "links"}}, 0),
    (CELL_FREE, {"cooperation": {"control": "power"}}, 1),
]


def trained(task, **options):
    vec = mcpgym.agent_vec_env(task, 1, episode_steps=3, **options)
    arguments = {"n_steps": 4, "batch_size": 2 * vec.num_envs, "n_epochs": 1, "seed": 0}
    return PPO(mcpgym.CandidatePolicy, vec, learning_rate=0.03, **arguments).learn(1)


@pytest.mark.parametrize(("task", "options", "own"), FORMS)
def test_the_order_and_the_number_of_candidates_do_not_matter(task, options, own):
    model = trained(task, **options)
    rows = model.env.reset()
    count = rows.shape[1]

    def act(observations):
        return model.predict(observations, deterministic=True)[0].reshape(len(rows), -1)

    actions = act(rows)
    # Each row twice leaves their mean as it was.
    for order in (np.arange(count)[::-1], np.tile(np.arange(count), 2)):
        links = actions[:, own:][:, order] if actions.shape[1] > own else actions[:, own:]
        assert act(rows[:, order]) == pytest.approx(np.hstack([actions[:, :own], links]), abs=1e-5)
    assert np.ravel(model.predict(rows[0], deterministic=True)[0]) == pytest.approx(
        actions[0], abs=1e-5
    )


def test_it_learns_which_links_pay():
    dear = {"backhaul": {"link_price": 5.0}, "network": SMALL}
    vec = mcpgym.agent_vec_env(LINKS, 2, **dear)
    options = {"n_steps": 10, "batch_size": 70, "n_epochs": 2, "gamma": 0.0, "seed": 0}
    model = PPO(mcpgym.CandidatePolicy, vec, learning_rate=0.01, **options).learn(1400)
    assert model.predict(vec.reset())[0].mean() < 1  # at first 2.5, of the levels 0 to 5


@pytest.mark.parametrize(("task", "options"), [(SITES, {}), (CELL_FREE, {"action_mode": "box"})])
def test_it_saves_and_loads_on_any_device(task, options, tmp_path):
    model = trained(task, **options)
    rows = model.env.reset()
    model.save(tmp_path / "model.zip"), model.policy.save(tmp_path / "policy.pt")
    loaded = PPO.load(tmp_path / "model.zip", device="cpu")
    for other in (loaded, mcpgym.CandidatePolicy.load(tmp_path / "policy.pt")):
        expected = model.predict(rows, deterministic=True)[0]
        assert np.array_equal(other.predict(rows, deterministic=True)[0], expected)
    # "meta" is the other device that every machine has. A tensor left on the CPU would raise.
    elsewhere, shown = loaded.policy.to("meta"), torch.as_tensor(rows, device="meta")
    latent = elsewhere.mlp_extractor.forward_actor(elsewhere.extract_features(shown))
    assert elsewhere._in_order_of_action(elsewhere.action_net(latent)).is_meta
    assert elsewhere.predict_values(shown).is_meta


def test_weights_carry_over_to_a_model_with_more_candidates():
    small, large = trained(LINKS, network=SMALL), trained(LINKS)
    large.set_parameters(small.get_parameters())
    rows = large.env.reset()
    assert np.array_equal(*(m.predict(rows, deterministic=True)[0] for m in (small, large)))


def test_it_refuses_what_is_not_one_agents_rows():
    for vec, message in (
        (mcpgym.SB3VecEnv(1, env=LINKS, network=SMALL), "agent_vec_env"),
        (mcpgym.SB3VecEnv(1), "agent_vec_env"),
        (mcpgym.agent_vec_env(n_envs=1, observation_mode="channel"), "no Dict"),
    ):
        with pytest.raises(ValueError, match=message):
            PPO(mcpgym.CandidatePolicy, vec)
