"""The cells of the two micro-benchmarks, and how one run of a cell is made."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

CPUS = len(os.sched_getaffinity(0))
# How long a run may outlast its time before it counts as hung, in seconds.
GRACE = 5


class Cell(NamedTuple):
    kind: str
    threads: int
    # In a critical section: cache lines for lockbench, and steps of work for shapes.
    inside: int
    # Steps of work between two critical sections.
    think: int
    description: str


LOCKBENCH = {
    "single-threaded": Cell("mutex", 0, 1, 0, "A mutex, in a process that never starts a thread"),
    "uncontended": Cell("mutex", 1, 1, 0, "A mutex that only one thread takes"),
    "1x hot": Cell("mutex", CPUS, 4, 20, "One mutex, taken again after 20 ns"),
    "1x warm": Cell("mutex", CPUS, 4, 200, "One mutex, taken again after 200 ns"),
    "1x cool": Cell("mutex", CPUS, 4, 2000, "One mutex, taken again after 2 µs"),
    "4x hot": Cell("mutex", 4 * CPUS, 4, 20, "One mutex, taken again after 20 ns"),
    "4x warm": Cell("mutex", 4 * CPUS, 4, 200, "One mutex, taken again after 200 ns"),
    "32x hot": Cell("mutex", 32 * CPUS, 4, 20, "One mutex, taken again after 20 ns"),
    **{f"{kind} {crowd}x": Cell(kind, crowd * CPUS, inside, 20, description) for kind, inside, description in (
        ("spin", 4, "One spinlock"),
        ("rw", 4, "One rwlock, with one write in ten"),
        ("queue", 1, "Producers and consumers on condition variables"),
    ) for crowd in (1, 4)},
}

SHAPES = {
    **{f"alone {kind}": Cell(kind, 1, 0, 0, description) for kind, description in {
        "recursive": "A recursive mutex",
        "adaptive": "An adaptive mutex",
        "shared": "A process-shared mutex",
        "try": "A mutex, by `trylock`",
        "timed": "A mutex, by `timedlock`",
        "spin": "A spinlock",
        "read": "An rwlock, for reading",
        "write": "An rwlock, for writing",
        "unheard": "A signal that nobody waits for",
    }.items()},
    **{f"{name} {crowd}x": Cell(kind, crowd * CPUS, hold, think, description)
       for name, (kind, hold, think, description) in {
        "hold 100ns": ("mutex", 100, 100, "A mutex held for 100 ns"),
        "hold 1us": ("mutex", 1_000, 1_000, "A mutex held for 1 µs"),
        "hold 20us": ("mutex", 20_000, 20_000, "A mutex held for 20 µs"),
        "hold 200us": ("mutex", 200_000, 20_000, "A mutex held for 200 µs"),
        "blocking": ("blocking", 50_000, 10_000, "A mutex whose holder sleeps"),
        "recursive": ("recursive", 20, 20, "A recursive mutex"),
        "adaptive": ("adaptive", 20, 20, "An adaptive mutex"),
        "shared": ("shared", 20, 20, "A process-shared mutex"),
        "try": ("try", 20, 20, "`trylock` first, then `lock`"),
        "timed": ("timed", 20, 20, "A mutex, by `timedlock`"),
        "striped": ("striped", 50, 50, "One of 16 mutexes, at random"),
        "nested": ("nested", 50, 50, "One mutex inside another"),
        "spin 1us": ("spin", 1_000, 1_000, "A spinlock held for 1 µs"),
        "spin 20us": ("spin", 20_000, 20_000, "A spinlock held for 20 µs"),
        "read": ("read", 10, 10, "An rwlock that is only read"),
        "read-mostly": ("read-mostly", 10, 10, "An rwlock, with one write in 1,000"),
        "read-mostly 5us": ("read-mostly", 5_000, 500, "An rwlock held for 5 µs, with one write in 1,000"),
        "read-half": ("read-half", 100, 100, "An rwlock, with one write in two"),
        "relay": ("relay", 100, 0, "A token passed on by broadcast"),
        "pool 2us": ("pool", 2_000, 0, "A thread pool with tasks of 2 µs"),
        "pool 50us": ("pool", 50_000, 5_000, "A thread pool with tasks of 50 µs"),
        "idle-pool": ("idle-pool", 2_000, 200_000, "A thread pool with little to do"),
        "sem": ("sem", 20, 20, "A semaphore used as a lock"),
        "barrier": ("barrier", 0, 2_000, "A barrier every 2 µs"),
    }.items() for crowd in (1, 4)},
    "sem-reply 1x": Cell("sem-reply", CPUS, 100, 0, "Request and reply by semaphores"),
    **{f"visitor {crowd}x": Cell("visitor", crowd * CPUS, 20, 20, "A busy mutex with an occasional visitor")
       for crowd in (1, 2)},
}

# Each is named after its C file.
GRIDS = {"lockbench": LOCKBENCH, "shapes": SHAPES}


def build(grid: str, folder: Path) -> Path:
    binary = folder / grid
    subprocess.run(["cc", "-O2", "-pthread", Path(__file__).with_name(f"{grid}.c"), "-o", binary], check=True)
    return binary


def run(binary: Path, cell: Cell, millis: int, environment: Mapping[str, str]) -> dict[str, float] | str:
    """The figures that the run printed, or else "hang", or "FAIL" if it crashed, lost an update or lacked its library."""
    arguments = [cell.kind, cell.threads, cell.inside, cell.think, millis]
    try:
        done = subprocess.run([binary, *map(str, arguments)], env=environment, capture_output=True, text=True,
                              timeout=GRACE + millis / 1000, check=False)
    except subprocess.TimeoutExpired:
        return "hang"
    lines = [line for line in done.stdout.splitlines() if line.startswith("ops_per_s")]
    if done.returncode or not lines or "cannot be preloaded" in done.stderr:
        return "FAIL"
    return {key: float(value) for key, value in (field.split("=") for field in lines[0].split())}
