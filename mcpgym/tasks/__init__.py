"""One folder for each task. This is the only list of them."""

from mcpgym.envs.task import register
from mcpgym.tasks.backhaul.task import TASK as BACKHAUL
from mcpgym.tasks.cell_free.task import TASK as CELL_FREE
from mcpgym.tasks.links.task import TASK as LINKS
from mcpgym.tasks.sites.task import TASK as SITES

for task in (BACKHAUL, SITES, LINKS, CELL_FREE):
    register(task)
