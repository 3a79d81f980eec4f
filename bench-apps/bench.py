"""Preparing workloads, and counting their locks by way of the `numalock` tool."""

from __future__ import annotations

import json
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from process import Failure, plain
from workload import HERE, Job, Places, Workload


class Bench(NamedTuple):
    tool: Path
    places: Places
    scale: float

    def engines(self) -> list[str]:
        """Every engine but `glibc`, which passes calls through."""
        names = [line.split()[0] for line in plain([self.tool, "list"], HERE).output.splitlines() if line.strip()]
        return [name for name in names if name != "glibc"]

    @contextmanager
    def prepared(self, workload: Workload, threads: int) -> Iterator[tuple[Job, str]]:
        """A job whose inputs are made, and its answer on plain glibc."""
        files = workload.locate(self.places)
        with tempfile.TemporaryDirectory(prefix="numalock-bench-") as folder:
            job = Job(threads, self.scale, Path(folder), files)
            job.seed.mkdir()
            try:
                workload.prepare(job)
                reference = workload.attempt(job, None).answer
            except Failure as failure:
                raise Failure(f"{failure}, on plain glibc") from None
            yield job, reference

    def census(self, workload: Workload, job: Job, reference: str, engine: str) -> dict[str, int]:
        """One checked run with statistics. Gives the acquisitions of each kind of lock, and how many were `contended`."""
        file = job.folder / "statistics.json"
        file.unlink(missing_ok=True)
        workload.attempt(job._replace(launcher=[self.tool, "run", "--lock", engine, "--stats", file, "--"]), reference)
        if not file.exists():
            raise Failure("the library wrote no statistics, so it may not have been loaded")
        statistics = json.loads(file.read_text())
        if statistics["engine"] != engine:
            raise Failure(f"the program ran on {statistics['engine']}")
        counts: Counter[str] = Counter()
        for lock in [*statistics["locks"], statistics.get("other_locks") or {}]:
            counts[lock.get("kind", "other")] += lock.get("acquisitions", 0)
            counts["contended"] += lock.get("contended", 0)
        return dict(+counts)
