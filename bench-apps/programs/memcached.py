"""memcached on loopback. The time is the client's, and the CPU time the server's."""

from __future__ import annotations

import os
import signal
import time
from pathlib import Path

from process import Running, plain
from workload import CPUS, Job, Places, Run, Workload, installed

REQUESTS_PER_CPU = 15_000
CLIENT_THREADS = max(1, CPUS // 2)
# For each client thread: enough that every server thread has several.
CONNECTIONS = 32
# Between two looks at whether the server listens, in seconds.
POLL = 0.002


def port_of(server: Running, port_file: Path) -> str:
    while not port_file.exists():
        if server.has_ended():
            raise server.finish().failure("the server ended before it listened")
        time.sleep(POLL)
    return port_file.read_text().split("TCP INET:")[1].split()[0]


class Memcached(Workload):
    about = "Serves `memcaslap` on loopback, with nine gets or nine sets in ten requests"
    checked = "`memcaslap` verifies every value that it gets, and none may be missing"

    def __init__(self, mix: str, set_share: float) -> None:
        self.name, self.set_share = f"memcached {mix}", set_share
        self.with_peers = set_share > 0.5

    def locate(self, places: Places) -> tuple[Path, ...]:
        return installed("memcached", "memcached"), installed("memcaslap", "libmemcached-tools")

    def prepare(self, job: Job) -> None:
        (job.seed / "load.cnf").write_text(
            f"key\n64 64 1\nvalue\n16 512 1\ncmd\n0 {self.set_share:.2f}\n1 {1 - self.set_share:.2f}\n")

    def run(self, job: Job, here: Path) -> Run:
        requests = job.total(REQUESTS_PER_CPU)
        megabytes = 256 + requests // 1000
        variables = {"MEMCACHED_PORT_FILENAME": str(here / "port")}
        # memcached refuses to run as root without -u. Port -1 lets the kernel choose.
        user = ["-u", "root"] if os.geteuid() == 0 else []
        with job.start(here, *user, "-l", "127.0.0.1", "-p", "-1", "-U", 0, "-m", megabytes, "-t", job.threads,
                       "-c", 1024 + 8 * job.threads + CONNECTIONS * CLIENT_THREADS, **variables) as server:
            client = plain([job.files[1], f"--servers=127.0.0.1:{port_of(server, here / 'port')}",
                            f"--execute_number={requests}", f"--threads={CLIENT_THREADS}", "--win_size=1k",
                            f"--concurrency={CONNECTIONS * CLIENT_THREADS}", "--verify=1.0", "--cfg_cmd=load.cnf"], here)
            # An orderly exit takes up to a second, and only a launcher that collects statistics needs one.
            served = server.finish(signal.SIGTERM if job.launcher else signal.SIGKILL)
        for counter in ("get_misses", "verify_misses", "verify_failed"):
            client.find(rf"^{counter}: 0$")
        done = int(client.find(r"^cmd_get: (\d+)")) + int(client.find(r"^cmd_set: (\d+)"))
        # It rounds each connection's share down.
        if done <= requests - CONNECTIONS * CLIENT_THREADS:
            raise client.failure(f"wrong output: {done} of {requests} requests were made")
        return Run(client.seconds, served.cpu_seconds)


WORKLOADS = [Memcached("get-heavy", 0.1), Memcached("set-heavy", 0.9)]
