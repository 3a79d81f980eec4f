"""Starting a program, timing it, and reading what it printed."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

Command = Sequence[str | int | Path]

# Lines quoted from the output of a program that failed.
LAST_LINES = 8


class Failure(Exception):
    """A program crashed, hung or gave a wrong answer. The last line of the message says which."""


class Finished(NamedTuple):
    seconds: float
    cpu_seconds: float
    output: str

    def failure(self, what: str) -> Failure:
        return Failure("\n".join([*self.output.splitlines()[-LAST_LINES:], what]))

    def find(self, pattern: str) -> str:
        """The first group of the first match, or all of the match if the pattern has no group."""
        match = re.search(pattern, self.output, re.MULTILINE)
        if not match:
            raise self.failure(f"wrong output: nothing matches {pattern!r}")
        return match[1 if match.re.groups else 0]


class Running:
    def __init__(self, command: Command, folder: Path, environment: Mapping[str, str], output: IO[bytes]) -> None:
        self.output = output
        self.began = time.perf_counter()
        try:
            self.child = subprocess.Popen([str(word) for word in command], cwd=folder, env=environment,
                                          stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        except OSError as error:
            raise Failure(f"cannot run {command[0]}: {error.strerror}") from None

    def has_ended(self) -> bool:
        return os.waitid(os.P_PID, self.child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None

    def printed(self) -> str:
        """Its output so far. The file's offset is shared with the program, and is left alone."""
        descriptor = self.output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def cpu_seconds(self) -> float:
        """Its CPU time so far, from the clock that Linux's `clock_getcpuclockid` would give."""
        return time.clock_gettime(~self.child.pid << 3 | 2)

    def finish(self, stop: signal.Signals | None = None) -> Finished:
        """Waits for the end, which must be a success or the signal `stop` that is sent first."""
        if stop:
            os.kill(self.child.pid, stop)
        _, status, usage = os.wait4(self.child.pid, 0)
        seconds = time.perf_counter() - self.began
        code = self.child.returncode = os.waitstatus_to_exitcode(status)
        finished = Finished(seconds, usage.ru_utime + usage.ru_stime, self.printed())
        if code > 0:
            raise finished.failure(f"exited with status {code}")
        if code < 0 and -code != stop:
            raise finished.failure(f"crashed ({signal.strsignal(-code)})")
        if "cannot be preloaded" in finished.output:
            raise finished.failure("the library could not be loaded")
        return finished


@contextmanager
def started(command: Command, folder: Path, environment: Mapping[str, str]) -> Iterator[Running]:
    """A process that does not outlive the block."""
    with tempfile.TemporaryFile() as output:
        running = Running(command, folder, environment, output)
        try:
            yield running
        finally:
            running.child.kill()
            running.child.wait()


def on_glibc() -> dict[str, str]:
    """The environment with no library chosen. Settings such as NUMALOCK_KEEP stay, for the runs that add one."""
    return {name: value for name, value in os.environ.items() if name not in ("LD_PRELOAD", "NUMALOCK", "NUMALOCK_STATS")}


def without_library() -> dict[str, str]:
    return {name: value for name, value in os.environ.items()
            if name != "LD_PRELOAD" and not name.startswith("NUMALOCK")}


def plain(command: Command, folder: Path) -> Finished:
    """Runs a program that is not under test: one that prepares, drives or checks."""
    with started(command, folder, without_library()) as running:
        return running.finish()


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise Failure(f"hung (killed after {seconds:g} s)")

    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
