"""CPU time and peak memory of the simulated channel alone, by network size."""

import time
import tracemalloc

import numpy as np

from mcpgym.scenario import Radio, load_scenario

STEPS = 200
# The scenario, its changed network options, and the repeats.
CASES = [
    ("default", {}, 300),
    ("two-antennas", {}, 200),
    ("61-cells", {}, 50),
    ("default", {"rings": 8}, 20),
    ("default", {"rings": 25}, 2),
    ("cell-free", {}, 200),
    ("cell-free-book", {}, 100),
    ("cell-free", {"sites": 1024, "users": 400, "side_m": 2133}, 10),
]


def first_block_s(radio: Radio, repeats: int) -> float:
    """The mean time of a drop and its first block, which is the radio's part of a reset."""
    started = time.process_time()
    for seed in range(repeats):
        radio.start(np.random.SeedSequence(seed), STEPS).next_block()
    return (time.process_time() - started) / repeats


def interval_s(radio: Radio, blocks: int) -> float:
    """The mean time of an interval inside an episode."""
    stream = radio.start(np.random.SeedSequence(0), 10**6)
    started = time.process_time()
    intervals = sum(len(stream.next_block().H) for _ in range(blocks))
    return (time.process_time() - started) / intervals


def peak_bytes(radio: Radio) -> int:
    """The most memory that a drop and a few blocks hold at once."""
    tracemalloc.start()
    interval_s(radio, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    print("| Scenario | Sites | Drop and first block (ms) | Interval (µs) | Peak (MB) |")
    print("|---|---|---|---|---|")
    for name, network, repeats in CASES:
        scenario = load_scenario(name, network=network)
        radio = Radio(scenario.network, scenario.channel)
        interval_s(radio, 1)  # loads the kernels
        print(
            f"| {name} | {radio.n_sites} | {1e3 * first_block_s(radio, repeats):.2f} "
            f"| {1e6 * interval_s(radio, repeats):.1f} | {peak_bytes(radio) / 1e6:.1f} |"
        )


if __name__ == "__main__":
    main()
