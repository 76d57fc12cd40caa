"""How points of the action spaces stand for λ and N_C."""

import numpy as np
import pytest

import mcpgym


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        ([-1, -1], (0, 1)),
        ([1, 1], (np.inf, 19)),
        ([0, 0], (10**0.5, 10)),
        ([-7, 1e300], (0, 19)),
        ([1 / 3, -0.89], (10, 2)),
    ],
)
def test_the_box_is_logarithmic_in_lambda_and_clipped(action, expected):
    assert mcpgym.MCPBackhaulEnv().decode_action(action) == pytest.approx(expected)


@pytest.mark.parametrize("mode", ["box", "multidiscrete", "discrete"])
def test_encoding_and_decoding_are_inverse(mode):
    env = mcpgym.MCPBackhaulEnv(action_mode=mode)
    for lam in (0, *np.geomspace(0.1, 100, 10), np.inf):
        for k in range(1, 20):
            action = env.encode_action(lam, k)
            assert action in env.action_space
            assert env.decode_action(action) == pytest.approx((lam, k), rel=1e-6)


def test_discrete_grids_start_at_zero():
    env = mcpgym.MCPBackhaulEnv(action_mode="discrete")
    assert (env.action_space.start, env.action_space.n) == (0, 12 * 19)
    assert env.decode_action(0) == (0, 1)
    assert env.decode_action(env.encode_action(9, 4)) == pytest.approx((10, 4))


def test_a_multidiscrete_action_in_the_box_warns():
    with pytest.warns(UserWarning, match="multidiscrete"):
        assert mcpgym.MCPBackhaulEnv().decode_action(np.array([5, 0])) == (np.inf, 10)


def test_a_lambda_without_an_action_is_refused():
    with pytest.raises(ValueError, match="lam=500 has no action.*lam_range"):
        mcpgym.MCPBackhaulEnv().encode_action(500, 3)
