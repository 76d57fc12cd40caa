from mcpgym.envs import BatchEnv, SingleEnv
from toy.task import TASK


class ToyEnv(SingleEnv):
    task = TASK


class ToyVectorEnv(BatchEnv):
    task = TASK
