"""MariaDB under sysbench. Each run has a server of its own, which listens only on a socket in the run's folder."""

from __future__ import annotations

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from process import Finished, Running, plain
from workload import Job, Places, Run, Workload, installed

TRANSACTIONS_PER_CPU = 200
# Few enough to copy for every run, and enough that transactions seldom meet.
ROWS = 10_000
# Between two looks at whether the server is ready, in seconds.
POLL = 0.005
# Relative to the data folder, because a socket's path may have only about 100 bytes.
SOCKET = "socket"
# No accounts are needed, since only this user can enter the folder. Commits do not wait for the disk.
OPTIONS = ["--skip-networking", "--skip-grant-tables", f"--socket=./{SOCKET}", "--pid-file=pid",
           "--innodb-log-file-size=16M", "--innodb-buffer-pool-size=64M", "--innodb-flush-log-at-trx-commit=0",
           "--innodb-flush-method=nosync", "--innodb-use-native-aio=0", "--innodb-stats-persistent=0",
           "--innodb-buffer-pool-load-at-startup=0", "--innodb-buffer-pool-dump-at-shutdown=0"]


@contextmanager
def serving(job: Job, here: Path) -> Iterator[Running]:
    # The server refuses to run as root unless it is told to.
    user = ["--user=root"] if os.geteuid() == 0 else []
    with job.start(here, "--no-defaults", f"--datadir={here}", f"--tmpdir={here}", *user, *OPTIONS,
                   f"--max-connections={job.threads + 10}") as server:
        while "ready for connections" not in server.printed():
            if server.has_ended():
                raise server.finish().failure("the server ended before it listened")
            time.sleep(POLL)
        yield server


def sysbench(job: Job, here: Path, *arguments: str) -> Finished:
    return plain([job.files[1], "oltp_read_write", "--db-driver=mysql", "--mysql-host=localhost",
                  f"--mysql-socket={SOCKET}", f"--table-size={ROWS}", "--rand-type=uniform", "--rand-seed=1",
                  *arguments], here)


def query(job: Job, here: Path, sql: str) -> Finished:
    return plain([job.files[2], "--no-defaults", "--protocol=socket", f"--socket={SOCKET}", "--batch",
                  "--skip-column-names", f"--execute={sql}"], here)


class ReadWrite(Workload):
    name = "mariadb read-write"
    about = "`sysbench oltp_read_write` on a Unix socket, with one table in memory and commits that skip `fsync`"
    checked = "Every transaction must commit, no row may be missing, and `CHECK TABLE` must pass"
    with_peers = True

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (installed("mariadbd", "mariadb-server-core"), installed("sysbench", "sysbench"),
                installed("mariadb", "mariadb-client-core"))

    def prepare(self, job: Job) -> None:
        with serving(job, job.seed) as server:
            query(job, job.seed, "CREATE DATABASE sbtest")
            sysbench(job, job.seed, "prepare")
            server.finish(signal.SIGTERM)

    def run(self, job: Job, here: Path) -> Run:
        transactions = job.total(TRANSACTIONS_PER_CPU)
        with serving(job, here) as server:
            before = server.cpu_seconds()
            client = sysbench(job, here, f"--threads={job.threads}", f"--events={transactions}", "--time=0", "run")
            cpu_seconds = server.cpu_seconds() - before
            table = query(job, here, "SELECT COUNT(*), MIN(id), MAX(id) FROM sbtest.sbtest1; CHECK TABLE sbtest.sbtest1")
            # An orderly exit is slow, and only a launcher that collects statistics needs one.
            server.finish(signal.SIGTERM if job.launcher else signal.SIGKILL)
        client.find(rf"transactions: +{transactions} ")
        table.find(rf"^{ROWS}\t1\t{ROWS}\n\S+\tcheck\tstatus\tOK$")
        return Run(client.seconds, cpu_seconds)


WORKLOADS = [ReadWrite()]
