"""The CPython that runs this script, on drivers/queue_driver.py."""

from __future__ import annotations

import sys
from pathlib import Path

from workload import HERE, Job, Places, Run, Workload, timed


class Queues(Workload):
    name = "cpython queue"
    about = "Two threads, on any machine, answer each other through `queue.Queue`"
    checked = "Every answer is compared"
    oversubscribes = False
    with_peers = True
    QUESTIONS = 10_000

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (Path(sys.executable),)

    def run(self, job: Job, here: Path) -> Run:
        questions = round(self.QUESTIONS * job.scale)
        finished = job.run(here, "-I", "-S", HERE / "drivers/queue_driver.py", questions)
        # The answers are the first odd numbers.
        finished.find(rf"^sum {questions**2}$")
        return timed(finished)


WORKLOADS = [Queues()]
