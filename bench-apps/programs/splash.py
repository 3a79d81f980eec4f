"""Three programs of SPLASH-2 or -3, which the user built, on the inputs that come with them."""

from __future__ import annotations

import hashlib
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from process import Finished
from workload import Job, Places, Run, Workload, timed


def images(finished: Finished, paths: Iterable[Path]) -> list[bytes]:
    contents = [path.read_bytes() for path in sorted(paths)]
    if not contents or not all(contents):
        raise finished.failure("wrong output: no image was written")
    return contents


def are_close(answer: str, reference: str, tolerance: float) -> bool:
    ours, theirs = ([int(word) for word in text.split()] for text in (answer, reference))
    return len(ours) == len(theirs) and all(abs(one - other) <= tolerance * other for one, other in zip(ours, theirs))


class Splash(Workload):
    about = "Three renderers of SPLASH-3, on the teapot, the room and the half-scale head"
    checked = ("`raytrace`'s image must equal glibc's. The others vary on glibc too: `volrend`'s frames must come "
               "within 0.1% in their sums of bytes, and `radiosity`'s mesh within 5% in size")


class Raytrace(Splash):
    name = "splash raytrace"

    def locate(self, places: Places) -> tuple[Path, ...]:
        return places.in_suites("RAYTRACE"), places.in_suites("teapot.env"), places.in_suites("teapot.geo")

    def prepare(self, job: Job) -> None:
        side = max(32, round(job.total(50_000) ** 0.5))
        scene = job.files[1].read_text()
        for key, value in (("geometry", "scene.geo"), ("rlfile", "scene.rl"), ("resolution", f"{side} {side}")):
            scene = re.sub(rf"(?m)^{key}\s.*", f"{key} {value}", scene)
        (job.seed / "scene.env").write_text(scene)
        shutil.copy(job.files[2], job.seed / "scene.geo")

    def run(self, job: Job, here: Path) -> Run:
        finished = job.run(here, f"-p{job.threads}", "-m64", "scene.env")
        return timed(finished, hashlib.sha256(images(finished, here.glob("*.rl"))[0]).hexdigest())


class Radiosity(Splash):
    name = "splash radiosity"
    # Runs on plain glibc differ by about 1%, with the order in which the threads refine the mesh.
    TOLERANCE = 0.05

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (places.in_suites("RADIOSITY"),)

    def run(self, job: Job, here: Path) -> Run:
        finished = job.run(here, "-p", job.threads, "-ae", 5000, "-bf", "0.1", "-en", "0.05", "-room", "-batch")
        return timed(finished, finished.find(r"Total number of elements: +(\d+)"))

    def agrees(self, answer: str, reference: str) -> bool:
        return are_close(answer, reference, self.TOLERANCE)


class Volrend(Splash):
    name = "splash volrend"
    # On plain glibc, one run in about fifteen differs by a pixel in each frame.
    TOLERANCE = 0.001
    # With fewer, or with some odd numbers, `Init_Decomposition` reads variables that it has not set, and may crash.
    FEWEST_THREADS = 10

    def locate(self, places: Places) -> tuple[Path, ...]:
        return places.in_suites("VOLREND"), places.in_suites("head-scaleddown2.den")

    def prepare(self, job: Job) -> None:
        shutil.copy(job.files[1], job.seed / "head.den")

    def run(self, job: Job, here: Path) -> Run:
        threads = max(self.FEWEST_THREADS, job.threads + job.threads % 2)
        finished = job.run(here, threads, "head", 8)
        return timed(finished, " ".join(str(sum(frame)) for frame in images(finished, here.glob("head_*"))))

    def agrees(self, answer: str, reference: str) -> bool:
        return are_close(answer, reference, self.TOLERANCE)


WORKLOADS = [Raytrace(), Radiosity(), Volrend()]
