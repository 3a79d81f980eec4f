"""Kyoto Cabinet's test of its in-memory database: one rwlock over sixteen mutexes."""

from __future__ import annotations

from pathlib import Path

from workload import Job, Places, Run, Workload, installed, timed


class CacheTest(Workload):
    about = "Kyoto Cabinet's tests of its in-memory database, in order or with random operations"
    checked = "Its own checks must end in `ok`"

    def __init__(self, mode: str, per_cpu: int, under_pressure: bool = False) -> None:
        self.name, self.mode, self.per_cpu = f"kccachetest {mode}", mode, per_cpu
        self.with_peers = self.under_pressure = under_pressure

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (installed("kccachetest", "kyotocabinet-utils"),)

    def run(self, job: Job, here: Path) -> Run:
        # Without a seed it takes the time, and every run does other work.
        finished = job.run(here, self.mode, "-th", job.threads, job.each(self.per_cpu), KCRNDSEED="1")
        finished.find(r"^ok$")
        return timed(finished)


WORKLOADS = [CacheTest("order", 80_000), CacheTest("wicked", 80_000, under_pressure=True)]
