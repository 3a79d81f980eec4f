"""What every workload is, and how one run of it is made and judged."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from process import (
    Command,
    Failure,
    Finished,
    Running,
    on_glibc,
    plain,
    started,
    time_limit,
)

HERE = Path(__file__).resolve().parent
CPUS = len(os.sched_getaffinity(0))
# A run at scale 1 takes under a second, so one that takes this many seconds has hung.
TIME_LIMIT = 60


class Absent(Exception):
    """Something that a measurement needs is not on this machine. The message says what."""


class Places(NamedTuple):
    """Where the programs are that no package has."""

    drivers: Path
    suites: tuple[Path, ...] = ()
    leveldb_bench: Path | None = None

    def driver(self, name: str, header: str, library: str, package: str) -> Path:
        return self.build(f"drivers/{name}.c", header, library, package)

    def build(self, source: str, header: str, library: str, package: str, flags: Sequence[str] = ()) -> Path:
        """Builds one of our C files, once."""
        binary = self.drivers / Path(source).stem
        if not binary.exists():
            try:
                plain([installed("cc", "gcc"), "-E", "-include", header, "-x", "c", os.devnull], HERE)
            except Failure:
                raise Absent(f"{header} is not installed (Debian: {package})") from None
            plain(["cc", "-O2", "-Wall", "-Wextra", "-Werror", "-pthread", *flags, source, "-o", binary, f"-l{library}"], HERE)
        return binary

    def in_suites(self, *names: str) -> Path:
        """A file under one of the suites' folders, with the first of `names` that any has."""
        for name in names:
            for path in (path for suite in self.suites for path in sorted(suite.rglob(name))):
                if path.is_file():
                    return path
        raise Absent(f"{names[0]} was not found; name the folder that you built it in with --suite")


def installed(program: str, package: str) -> Path:
    # Debian keeps servers where only root's PATH looks.
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin")
    if not path:
        raise Absent(f"{program} is not installed (Debian: {package})")
    return Path(path).absolute()


class Job(NamedTuple):
    """A workload's parameters for a series of runs."""

    threads: int
    scale: float
    # Holds `seed`, which `prepare` may fill. Each run starts in a fresh copy of that.
    folder: Path
    # What `locate` found: the program first.
    files: tuple[Path, ...]
    # Words to put before the program under test.
    launcher: Command = ()
    # The variables that give the program under test its library.
    preload: Mapping[str, str] | None = None

    @property
    def program(self) -> Path:
        return self.files[0]

    @property
    def seed(self) -> Path:
        return self.folder / "seed"

    def each(self, per_cpu: int) -> int:
        """Operations for each thread. Their sum depends on the machine, and not on the number of threads."""
        return max(1, round(per_cpu * CPUS * self.scale / self.threads))

    def total(self, per_cpu: int) -> int:
        return self.each(per_cpu) * self.threads

    def start(self, here: Path, *arguments: str | int | Path, **variables: str) -> AbstractContextManager[Running]:
        """Starts the program under test."""
        return started([*self.launcher, self.program, *arguments], here, {**on_glibc(), **(self.preload or {}), **variables})

    def run(self, here: Path, *arguments: str | int | Path, **variables: str) -> Finished:
        with self.start(here, *arguments, **variables) as running:
            return running.finish()


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    # What must agree with a run on plain glibc.
    answer: str = ""


def timed(finished: Finished, answer: str = "") -> Run:
    return Run(finished.seconds, finished.cpu_seconds, answer)


class Workload:
    name: str
    # What it does and how its output is checked, for the page.
    about: str
    checked: str
    # Whether the program can run more threads than there are CPUs.
    oversubscribes = True
    # Whether it is measured in every condition, and not only in its main one.
    under_pressure = False
    # Whether the peers are measured on it too.
    with_peers = False

    @property
    def main_condition(self) -> str:
        return "4x" if self.oversubscribes else "1x"

    def locate(self, places: Places) -> tuple[Path, ...]:
        """The program and any other files that it needs. Raises `Absent`."""
        raise NotImplementedError

    def prepare(self, job: Job) -> None:
        """Makes the inputs."""

    def run(self, job: Job, here: Path) -> Run:
        """Runs the program once in the folder `here`, and checks what can be checked alone. Raises `Failure`."""
        raise NotImplementedError

    def agrees(self, answer: str, reference: str) -> bool:
        return answer == reference

    def attempt(self, job: Job, reference: str | None) -> Run:
        """One run in a fresh folder, whose answer must agree with `reference` if there is one."""
        with tempfile.TemporaryDirectory(dir=job.folder) as scratch, time_limit(TIME_LIMIT * max(1, job.scale)):
            run = self.run(job, shutil.copytree(job.seed, Path(scratch, "run"), symlinks=True))
        if reference is not None and not self.agrees(run.answer, reference):
            raise Failure(f"wrong output: {run.answer!r}, where plain glibc gave {reference!r}")
        return run
