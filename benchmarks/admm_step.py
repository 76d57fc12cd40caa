"""The ADMM step of this checkout beside that of a release. Usage: admm_step.py FOLDER

FOLDER holds the release's source. The versions play the same random actions in turns, each turn
in a new process, so that a machine's drift hits both alike.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from timing import machine, random_actions, step_seconds

TURNS = 3
# The steps of a turn, by antennas a site. There is a new drop every five steps.
STEPS = {1: 100, 2: 20}


def play(turn: int) -> None:
    for antennas, steps in STEPS.items():
        options = {"network": {"antennas": antennas}, "cooperation": {"solver": "admm"}}
        print(step_seconds(random_actions(steps, turn), episode_steps=5, **options).mean())


def seconds(source: Path, turn: int) -> list[float]:
    command = [sys.executable, __file__, "--turn", str(turn)]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(source)})
    return [float(line) for line in output.split()]


def compare(release: Path) -> None:
    sources = release, Path(__file__).resolve().parents[1]
    turns = [[seconds(source, turn) for source in sources] for turn in range(TURNS)]
    print(machine())
    for antennas, before, now in zip(STEPS, *1e3 * np.mean(turns, axis=0), strict=True):
        print(
            f"A = {antennas}: {now:.1f} ms, {now / before:.2f} times the release's {before:.1f} ms"
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--turn", turn]:
            play(int(turn))
        case [folder]:
            compare(Path(folder))
        case _:
            sys.exit(__doc__)
