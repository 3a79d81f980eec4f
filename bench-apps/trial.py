"""Some rounds of one program, in a process of their own so that a quota can hold them: `trial.py ORDER`."""

from __future__ import annotations

import json
import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from contenders import Contenders
from process import Command, Failure
from programs import WORKLOADS
from series import Figures, play
from workload import Job


def batch(name: str, job: Job, reference: str, contenders: Contenders, rounds: int, prefix: Command) -> Figures:
    """Runs this file behind `prefix`."""
    order = job.folder / "order.json"
    order.write_text(json.dumps([name, job.threads, job.scale, list(map(str, job.files)), reference, contenders, rounds]))
    command = [*map(str, prefix), sys.executable, "-S", __file__, str(order)]
    # In a session of its own it is interrupted once, from here, and so can finish clearing up.
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
                          start_new_session=True) as trial:
        try:
            output, complaint = trial.communicate()
        finally:
            # Unlike a kill, this lets it end the run that is under way.
            trial.terminate()
            trial.wait()
    if trial.returncode:
        raise Failure(f"the rounds of {name} could not be run: {complaint.strip()}")
    return dict(json.loads(output))


def main(order: Path) -> None:
    name, threads, scale, files, reference, contenders, rounds = json.loads(order.read_text())

    def run(variables: Mapping[str, str]) -> dict[str, float]:
        job = Job(threads, scale, order.parent, tuple(map(Path, files)), preload=variables)
        done = WORKLOADS[name].attempt(job, reference)
        return {"seconds": done.seconds, "cpu_seconds": done.cpu_seconds}

    print(json.dumps(play(contenders, rounds, run)))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    main(Path(sys.argv[1]))
