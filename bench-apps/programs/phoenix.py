"""Three MapReduce programs of Phoenix 2, which the user built. The inputs are made here."""

from __future__ import annotations

import random
from pathlib import Path

from process import Finished
from workload import Job, Places, Run, Workload, timed

# Inputs repeat a random block of this many bytes. It is odd, so the programs' chunks do not repeat with it.
BLOCK = 99_991


def write_input(path: Path, alphabet: bytes, size: int) -> None:
    block = bytes(random.Random(1).choices(alphabet, k=BLOCK))
    with path.open("wb") as file:
        file.writelines(block[:size - start] for start in range(0, size, BLOCK))


class Phoenix(Workload):
    about = "Three MapReduce programs of Phoenix 2"
    checked = "The sums must equal glibc's; `string_match` prints no result, and only has to complete"
    # It pins its nth thread to the nth CPU, and aborts if there is none.
    oversubscribes = False

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (places.in_suites(self.name.split()[1]),)

    def map_reduce(self, job: Job, here: Path, *arguments: str | int | Path) -> Finished:
        return job.run(here, *arguments, MR_NUMTHREADS=str(job.threads))


class LinearRegression(Phoenix):
    name = "phoenix linear_regression"

    def prepare(self, job: Job) -> None:
        write_input(job.folder / "points", bytes(range(256)), job.total(200_000_000))

    def run(self, job: Job, here: Path) -> Run:
        finished = self.map_reduce(job, here, job.folder / "points")
        return timed(finished, " ".join(finished.find(rf"\b{sum} += (-?\d+)") for sum in ("SX", "SY", "SXX", "SYY", "SXY")))


class StringMatch(Phoenix):
    name = "phoenix string_match"

    def prepare(self, job: Job) -> None:
        # The size is odd because the program reads one byte past the end, which must be on the same page.
        write_input(job.folder / "words", b"abcdefghijklmnopqrstuvwx\n\n\n", job.total(15_000_000) | 1)

    def run(self, job: Job, here: Path) -> Run:
        finished = self.map_reduce(job, here, job.folder / "words")
        finished.find("String Match: Completed")
        return timed(finished)


class MatrixMultiply(Phoenix):
    name = "phoenix matrix_multiply"

    def side(self, job: Job) -> int:
        return round(float(job.total(150_000_000)) ** (1 / 3))

    def prepare(self, job: Job) -> None:
        numbers = random.Random(1)
        for name in "AB":
            cells = bytearray(4 * self.side(job) ** 2)
            cells[::4] = numbers.choices(range(2), k=self.side(job) ** 2)
            (job.seed / f"matrix_file_{name}.txt").write_bytes(cells)

    def run(self, job: Job, here: Path) -> Run:
        # Without the second argument it reads past its last one, and makes inputs of its own from the time.
        finished = self.map_reduce(job, here, self.side(job), 1)
        return timed(finished, finished.find(r"total sum is (-?\d+)"))


WORKLOADS = [LinearRegression(), StringMatch(), MatrixMultiply()]
