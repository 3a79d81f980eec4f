"""sysbench's two lock tests."""

from __future__ import annotations

from pathlib import Path

from workload import Job, Places, Run, Workload, installed, timed


class Sysbench(Workload):
    about = "`mutex` takes one mutex with no work outside it; `threads` yields while it holds one of eight"
    checked = "Every event must be counted; the tests compute nothing else"

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (installed("sysbench", "sysbench"),)

    def test(self, job: Job, here: Path, events: int, *arguments: str) -> Run:
        finished = job.run(here, *arguments, f"--threads={job.threads}", "--time=0", "run")
        finished.find(rf"total number of events: +{events}$")
        return timed(finished)


class Mutex(Sysbench):
    """One mutex, and no work between its critical sections. Each thread's whole loop is one event."""

    name = "sysbench mutex"
    with_peers = under_pressure = True

    def run(self, job: Job, here: Path) -> Run:
        locks = f"--mutex-locks={job.each(4_000_000)}"
        return self.test(job, here, job.threads, "mutex", "--mutex-num=1", "--mutex-loops=0", locks)


class Threads(Sysbench):
    """Eight mutexes, each held across a `sched_yield`. Beside a hog it would measure the scheduler alone."""

    name = "sysbench threads"

    def run(self, job: Job, here: Path) -> Run:
        events = job.total(2000)
        return self.test(job, here, events, "threads", "--thread-yields=100", f"--events={events}")


WORKLOADS = [Mutex(), Threads()]
