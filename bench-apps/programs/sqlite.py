"""SQLite, through drivers/sqlite-driver.c."""

from __future__ import annotations

from pathlib import Path

from workload import Job, Places, Run, Workload, timed


class Insert(Workload):
    name = "sqlite insert"
    about = "Each thread inserts into an in-memory database of its own; they share the mutex of SQLite's allocator"
    checked = "Each table's count and sum must match what was inserted"
    with_peers = under_pressure = True
    PER_CPU = 15_000

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (places.driver("sqlite-driver", "sqlite3.h", "sqlite3", "libsqlite3-dev"),)

    def run(self, job: Job, here: Path) -> Run:
        finished = job.run(here, job.threads, job.each(self.PER_CPU))
        finished.find(rf"^{job.threads} operations$")
        return timed(finished)


WORKLOADS = [Insert()]
