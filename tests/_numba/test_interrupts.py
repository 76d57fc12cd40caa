"""Ctrl-C during compilation is never lost, and breaks nothing."""

import gymnasium as gym
import pytest
from gymnasium.error import ResetNeeded
from toy_kernels import PROGRAM, RESULT, finish, make_toy, start

from mcpgym.envs import TASKS
from mcpgym.envs.simulator import Simulator

# Presses Ctrl-C at the n-th event of numba's: as it enters or leaves a pass, a lock or LLVM.
PRESS = """
import signal
from numba.core import event

class Keyboard(event.Listener):
    countdown = -1
    def on_start(self, _):
        self.countdown -= 1
        if self.countdown == 0:
            signal.raise_signal(signal.SIGINT)
    on_end = on_start

keyboard = Keyboard()
for kind in ("numba:run_pass", "numba:llvm_lock", "numba:compiler_lock"):
    event.register(kind, keyboard)
"""

AT_MANY_MOMENTS = """
import gc
from mcpgym._numba import kernel

def new_kernels(n):
    inner = kernel(lambda x: x + n)
    return kernel(lambda x: 2 * inner(x))

new_kernels(-1)(1)
keyboard.countdown = 0
new_kernels(0)(1)
events = -keyboard.countdown
for moment in range(1, events * 9 // 10, events // 25):
    outer, keyboard.countdown = new_kernels(moment), moment
    try:
        outer(1)
        print("lost")
    except KeyboardInterrupt:
        print("interrupted")
    assert outer(1) == 2 * (1 + moment)
    assert gc.isenabled() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""


def test_ctrl_c_at_any_moment_raises_and_the_next_call_works(tmp_path):
    result = finish(start(tmp_path, PRESS + AT_MANY_MOMENTS))
    assert len(result.out) > 20 and set(result.out) == {"interrupted"}
    assert "Exception ignored" not in result.err


def test_ctrl_c_waits_for_one_kernel_only_and_keeps_its_code(tmp_path):
    in_first_callee = """
from caller import outer
from mcpgym._numba import pieces
compile_body = pieces.compile_body
def pressing(key, *rest):
    keyboard.countdown = 5 if key.startswith("long") else -1
    return compile_body(key, *rest)
pieces.compile_body = pressing
try:
    outer(0.0)
except KeyboardInterrupt:
    print("interrupted")
"""
    assert finish(start(make_toy(tmp_path), PRESS + in_first_callee)).out == ["interrupted"]
    assert finish(start(tmp_path)).out == [RESULT, "outer", "outer", "short"]


def test_a_programs_own_handler_is_called_and_may_go_on(tmp_path):
    own = "signal.signal(signal.SIGINT, lambda *_: print('handled')); keyboard.countdown = 200"
    printed = finish(start(make_toy(tmp_path), PRESS + own + PROGRAM)).out
    assert printed[:2] == ["handled", RESULT]


def test_ctrl_c_ends_the_wait_for_another_processs_lock(tmp_path):
    waiting = """
import filelock, signal, threading
from caller import outer
from mcpgym._numba import cache, fingerprint
from numba import float64
with filelock.FileLock(cache.cache_root() / f"{fingerprint.kernel_key(outer, (float64,))}.lock"):
    threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
    try:
        outer(0.0)
    except KeyboardInterrupt:
        print("interrupted")
"""
    assert finish(start(make_toy(tmp_path), waiting)).out == ["interrupted"]


@pytest.mark.parametrize("line", ["compile", "evaluate --policy random"])
def test_the_command_line_ends_with_130_and_no_traceback(tmp_path, line):
    arguments = [*line.split(), "--workers", "1", "--quiet"]
    command = f"from mcpgym.cli import main; keyboard.countdown = 3000; main({arguments})"
    result = finish(start(tmp_path, PRESS + command), status=130)
    assert result.err.endswith("Interrupted.\n") and "Traceback" not in result.err


@pytest.mark.parametrize("call", ["reset", "step"])
@pytest.mark.parametrize("env_id", TASKS)
def test_an_interrupted_env_asks_for_a_reset_and_then_plays_as_ever(env_id, call, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    env = gym.make(env_id, network={"rings": 1})
    action = env.action_space.sample()
    env.reset(seed=0)
    expected = env.step(action)[1]
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Simulator, "_enter_interval", interrupt)
        env.reset(seed=1) if call == "reset" else env.step(action)
    with pytest.raises(ResetNeeded):
        env.step(action)
    env.reset(seed=0)
    assert env.step(action)[1] == expected
