"""RocksDB's own benchmarks."""

from __future__ import annotations

from pathlib import Path

from workload import Job, Places, Run, Workload, installed, timed

from . import db_bench

FLAGS = ["--seed=1", "--progress_reports=false"]


class DbBench(Workload):
    about = "RocksDB's `db_bench` writes or reads at random"
    checked = "`db_bench` must find every key, or after writes as many as on glibc"

    def __init__(self, mode: str, per_cpu: int) -> None:
        self.name, self.mode, self.per_cpu = f"rocksdb {mode}", mode, per_cpu

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (installed("db_bench", "rocksdb-tools"),)

    def prepare(self, job: Job) -> None:
        db_bench.prepare(job, self.mode, self.per_cpu, FLAGS)

    def run(self, job: Job, here: Path) -> Run:
        return db_bench.run(job, here, self.mode, self.per_cpu, FLAGS)


class CacheBench(Workload):
    """One shard, so one mutex. The cache is small, because a single thread fills it within the time measured."""

    name = "rocksdb cache_bench"
    about = "RocksDB's block cache, with one shard of 1 MB and so one mutex"
    checked = "`cache_bench` must count every operation; Debian builds it with assertions"
    with_peers = under_pressure = True
    PER_CPU = 150_000

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (installed("cache_bench", "rocksdb-tools"),)

    def run(self, job: Job, here: Path) -> Run:
        finished = job.run(here, "--num_shard_bits=0", "--cache_size=1048576", "--value_bytes=64",
                           f"--threads={job.threads}", f"--ops_per_thread={job.each(self.PER_CPU)}")
        finished.find(rf"^Count: {job.total(self.PER_CPU)} ")
        return timed(finished)


WORKLOADS = [DbBench("fillrandom", 15_000), DbBench("readrandom", 60_000), CacheBench()]
