"""LevelDB, through drivers/leveldb-driver.c or a `db_bench` that the user names."""

from __future__ import annotations

from pathlib import Path

from process import plain
from workload import Job, Places, Run, Workload, timed

from . import db_bench


class LevelDb(Workload):
    about = "Writes in order, with `fsync`, at random or over old keys, and reads at random"
    checked = "Every value read is compared; after writes, a scan must find each key with its last value"

    def __init__(self, mode: str, per_cpu: int, under_pressure: bool = False) -> None:
        self.name, self.mode, self.per_cpu = f"leveldb {mode}", mode, per_cpu
        self.with_peers = self.under_pressure = under_pressure

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (places.leveldb_bench or places.driver("leveldb-driver", "leveldb/c.h", "leveldb", "libleveldb-dev"),)

    def keys(self, job: Job) -> int:
        return db_bench.keys_to_read(job) if self.mode == "readrandom" else job.total(self.per_cpu)

    def prepare(self, job: Job) -> None:
        if not is_ours(job):
            db_bench.prepare(job, self.mode, self.per_cpu)
        elif self.mode in ("readrandom", "overwrite"):
            plain([job.program, "load", "db", self.keys(job), 1, self.keys(job)], job.seed)

    def run(self, job: Job, here: Path) -> Run:
        if not is_ours(job):
            return db_bench.run(job, here, self.mode, self.per_cpu)
        operations = job.total(self.per_cpu)
        finished = job.run(here, self.mode, "db", self.keys(job), job.threads, operations)
        finished.find(rf"^{operations} operations$")
        if self.mode != "readrandom":
            edition = "second" if self.mode == "overwrite" else "first"
            plain([job.program, f"verify-{edition}", "db", self.keys(job), 1, 1], here)
        return timed(finished)


def is_ours(job: Job) -> bool:
    return job.program.name == "leveldb-driver"


WORKLOADS = [
    LevelDb("fillseq", 20_000),
    LevelDb("fillsync", 500),
    LevelDb("fillrandom", 20_000, under_pressure=True),
    LevelDb("overwrite", 20_000),
    LevelDb("readrandom", 150_000),
]
