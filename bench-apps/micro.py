"""The micro-benchmarks of yardstick/, as series."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parent.parent / "yardstick"))

import contenders
import grids
from bench import Bench
from contenders import Contenders
from process import Failure, on_glibc
from results import Results
from series import Series, play

GRIDS = grids.GRIDS
# The length of a run at scale 1, in ms: many of the scheduler's slices, and many of `auto`'s turns.
MILLIS = 100
# A user learns less from one of these cells than from a program, whose weight is 1.
WEIGHT = 0.15
# The cells of lockbench in which the other engines are measured.
ENGINE_CELLS = ("1x hot", "4x hot")


def series(bench: Bench, results: Results, engines: Contenders, peers: Contenders, others: Contenders) -> Iterator[Series]:
    """Both grids for `engines` and `peers`, and a few cells for the `others`."""
    binaries = {grid: grids.build(grid, bench.places.drivers) for grid in GRIDS}

    def one(table: str, grid: str, name: str, engines: Contenders, peers: Contenders) -> Iterator[Series]:
        cell = GRIDS[grid][name]

        def run(variables: Mapping[str, str]) -> dict[str, float]:
            figures = grids.run(binaries[grid], cell, max(1, round(MILLIS * bench.scale)), {**on_glibc(), **variables})
            if isinstance(figures, str):
                raise Failure("hung" if figures == "hang" else "crashed, lost an update or could not load the library")
            seconds = 1e6 / figures["ops_per_s"]
            return {"seconds": seconds, "cpu_seconds": seconds * figures["cpu"],
                    "fairness": figures["fairness"], "stall_ms": figures["stall_ms"]}

        saved = {"threads": max(1, cell.threads)}
        # The caller runs its first rounds. Until they are complete, the saved figures stay.
        yield Series(f"{table} {name}", saved, engines, contenders.serving(cell.kind, peers),
                     lambda entrants, rounds: play(entrants, rounds, run), WEIGHT)
        results.grids.setdefault(table, {})[name] = saved
        results.save()

    for grid, cells in GRIDS.items():
        for name in cells:
            yield from one(grid, grid, name, engines, peers)
    for name in ENGINE_CELLS if others else ():
        yield from one("engines", "lockbench", name, others, {})
