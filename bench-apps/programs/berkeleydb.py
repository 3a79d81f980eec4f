"""Berkeley DB, through drivers/berkeleydb-driver.c."""

from __future__ import annotations

from pathlib import Path

from process import plain
from workload import Job, Places, Run, Workload, timed


class BerkeleyDb(Workload):
    about = "Two read-only transactions in the manner of TPC-C, in a private or a process-shared environment"
    checked = "Every row read is compared"

    def __init__(self, transaction: str, environment: str, per_cpu: int, under_pressure: bool = False) -> None:
        self.name = f"berkeleydb {transaction} {environment}"
        self.transaction, self.environment = transaction, environment
        self.per_cpu = per_cpu
        self.with_peers = self.under_pressure = under_pressure

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (places.driver("berkeleydb-driver", "db.h", "db", "libdb-dev"),)

    def prepare(self, job: Job) -> None:
        plain([job.program, "load", "."], job.seed)

    def run(self, job: Job, here: Path) -> Run:
        transactions = job.total(self.per_cpu)
        finished = job.run(here, self.transaction, ".", self.environment, job.threads, transactions)
        finished.find(rf"^{transactions} operations$")
        return timed(finished)


WORKLOADS = [
    BerkeleyDb("order-status", "private", 10_000, under_pressure=True),
    BerkeleyDb("stock-level", "private", 300),
    BerkeleyDb("order-status", "shared", 10_000),
    BerkeleyDb("stock-level", "shared", 300),
]
