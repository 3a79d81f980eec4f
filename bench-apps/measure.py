"""Filling the results: which programs are measured in which conditions, and for how long."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import trial
from bench import Bench
from conditions import CONDITIONS
from contenders import Contenders
from process import Failure
from ratios import gain
from results import Results
from series import Figures, Series, refine
from workload import CPUS, Absent, Workload


def conditions_of(workload: Workload, chosen: Sequence[str] | None) -> list[str]:
    if chosen:
        return [condition for condition in chosen if workload.oversubscribes or CONDITIONS[condition][0] == 1]
    return list(CONDITIONS) if workload.under_pressure else [workload.main_condition]


def program_series(bench: Bench, workload: Workload, condition: str, cell: dict[str, Any], engines: Contenders,
                   peers: Contenders, inputs: ExitStack) -> Series:
    threads_per_cpu, state = CONDITIONS[condition]
    # Whether the machine can be put into that state is found out before any work is done.
    with state():
        pass
    # The run on glibc that gives the reference also warms the machine up.
    job, reference = inputs.enter_context(bench.prepared(workload, threads_per_cpu * CPUS))
    is_main = condition == workload.main_condition
    cell["scale"] = bench.scale
    if is_main:
        cell["locks"] = bench.census(workload, job, reference, "auto")

    def batch(contenders: Contenders, rounds: int) -> Figures:
        with state() as prefix:
            return trial.batch(workload.name, job, reference, contenders, rounds, prefix)

    return Series(f"{workload.name}, {condition}", cell, engines, peers if is_main and workload.with_peers else {}, batch)


def announce(title: str, cell: dict[str, Any]) -> None:
    if "engines" not in cell:
        print(f"{title:40}", f"skipped: {cell['skipped']}" if "skipped" in cell else f"FAILED: {cell['failure']}", flush=True)
        return
    glibc = cell["engines"]["glibc"]
    for name, own in cell["engines"].items():
        if "failure" in own:
            print(f"{title:40} {name:9} FAILED: {own['failure']}", flush=True)
        elif name != "glibc":
            print(f"{title:40} {name:9} speed {gain(own['seconds'], glibc['seconds'])},",
                  f"per CPU second {gain(own['cpu_seconds'], glibc['cpu_seconds'])}", flush=True)


class Session:
    """One command's measurements."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.series: list[Series] = []
        self.could_start_all = True

    def programs(self, bench: Bench, workloads: Sequence[Workload], conditions: Sequence[str] | None,
                 engines: Contenders, peers: Contenders, inputs: ExitStack) -> Iterator[Series]:
        """`inputs` keeps the programs' inputs for later rounds."""
        for workload in workloads:
            for condition in conditions_of(workload, conditions):
                cell: dict[str, Any] = {}
                series = None
                try:
                    series = program_series(bench, workload, condition, cell, engines, peers, inputs)
                except Absent as absent:
                    cell = {"skipped": str(absent)}
                except Failure as failure:
                    cell, self.could_start_all = {"failure": str(failure)}, False
                if series:
                    # The caller runs its first rounds. Until they are complete, the saved figures stay.
                    yield series
                else:
                    announce(f"{workload.name}, {condition}", cell)
                row = self.results.programs.setdefault(workload.name, {})
                # Forgetting --suite must not cost the figures of an earlier run.
                if "skipped" not in cell or "engines" not in row.get(condition, {}):
                    row[condition] = cell
                self.results.save()

    def start(self, all_series: Iterable[Series], rounds: int) -> None:
        for series in all_series:
            series.extend(rounds)
            self.series.append(series)
            announce(series.title, series.cell)

    def refine(self, deadline: float) -> None:
        print("Adding rounds where the intervals are widest.", flush=True)
        refine(self.series, deadline, self.results.save)
        for series in self.series:
            if len(series.sound(series.figures)) < len(series.figures):
                announce(series.title, series.cell)

    def is_sound(self) -> bool:
        """A peer's failure is shown, but is not ours."""
        return self.could_start_all and not any(
            "failure" in series.figures[name] for series in self.series for name in ("glibc", *series.engines))
