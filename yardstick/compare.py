#!/usr/bin/env python3
"""Run lockbench.c or shapes.c on a fixed grid, plain and under each given library, in turn.

    compare.py target/release/libnumalock.so target/release/libnumalock.so:ron-plock
    compare.py --grid shapes target/release/libnumalock.so

A library may be followed by :ENGINE, which sets NUMALOCK. Each cell is the median
throughput as a ratio to plain glibc in the same round, and in brackets the ratio of
operations per CPU second. "hang" is a run that took five seconds too long, and "FAIL"
one that crashed or lost an update.
"""

from __future__ import annotations

import argparse
import json
import os
import statistics
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import grids

Figures = dict[str, float]


def environment(library: str) -> dict[str, str]:
    variables = dict(os.environ)
    if library != "glibc":
        path, _, engine = library.partition(":")
        variables["LD_PRELOAD"] = str(Path(path).resolve())
        if engine:
            variables["NUMALOCK"] = engine
    return variables


def measure(binary: Path, cell: grids.Cell, libraries: Sequence[str], rounds: int, millis: int) -> dict[str, Figures | str]:
    samples: dict[str, list[Figures]] = {library: [] for library in ["glibc", *libraries]}
    broken: dict[str, str] = {}
    for _ in range(rounds):
        for library in [name for name in samples if name not in broken]:
            sample = grids.run(binary, cell, millis, environment(library))
            if isinstance(sample, str):
                if library == "glibc":
                    sys.exit(f"compare.py: {cell.kind} with {cell.threads} threads on plain glibc: {sample}")
                broken[library] = sample
                continue
            samples[library].append(sample)
            base = samples["glibc"][-1]
            sample["ratio"] = sample["ops_per_s"] / base["ops_per_s"]
            sample["cpu_ratio"] = sample["ratio"] * base["cpu"] / sample["cpu"]
    return {library: broken.get(library) or {key: statistics.median(run[key] for run in runs) for key in runs[0]}
            for library, runs in samples.items()}


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def existing(library: str) -> str:
    if not Path(path := library.partition(":")[0]).is_file():
        raise argparse.ArgumentTypeError(f"{path} is not a file")
    return library


def shown(figures: Figures | str, form: str) -> str:
    return figures if isinstance(figures, str) else form.format(**figures, mops=figures["ops_per_s"] / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("libraries", nargs="+", type=existing)
    parser.add_argument("--grid", choices=list(grids.GRIDS), default="lockbench")
    parser.add_argument("--rounds", type=positive, default=5)
    parser.add_argument("--millis", type=positive, default=200)
    parser.add_argument("--only", default="", help="run the cells whose name contains this")
    parser.add_argument("--json", action="store_true", help="print every figure as JSON")
    args = parser.parse_args()
    cells = {name: cell for name, cell in grids.GRIDS[args.grid].items() if args.only in name}
    if not cells:
        parser.error(f"no cell's name contains {args.only!r}; there are: {', '.join(grids.GRIDS[args.grid])}")
    with tempfile.TemporaryDirectory() as scratch:
        binary = grids.build(args.grid, Path(scratch))
        results = {name: measure(binary, cell, args.libraries, args.rounds, args.millis) for name, cell in cells.items()}
    if args.json:
        print(json.dumps(results))
        return
    labels = [(library.partition(":")[2] or Path(library).stem)[:14] for library in args.libraries]
    print(f"{'':20}{'glibc Mop/s':>12}" + "".join(f"{label:>15}" for label in labels))
    for name, row in results.items():
        print(f"{name:20}{shown(row['glibc'], '{mops:.3f}'):>12}"
              + "".join(f"{shown(row[library], '{ratio:.2f} ({cpu_ratio:.2f})'):>15}" for library in args.libraries))


if __name__ == "__main__":
    main()
