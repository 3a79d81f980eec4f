"""OpenSSL 3, through drivers/openssl-driver.c."""

from __future__ import annotations

import hashlib
from pathlib import Path

from workload import Job, Places, Run, Workload, timed


class Digest(Workload):
    name = "openssl sha256"
    about = "Threads hash 32 bytes at a time with `EVP_Digest` and `EVP_sha256()`"
    checked = "Every digest is compared"
    with_peers = True
    PER_CPU = 250_000

    def locate(self, places: Places) -> tuple[Path, ...]:
        return (places.driver("openssl-driver", "openssl/evp.h", "crypto", "libssl-dev"),)

    def run(self, job: Job, here: Path) -> Run:
        digests = job.total(self.PER_CPU)
        finished = job.run(here, job.threads, digests)
        finished.find(rf"^{digests} operations\n{hashlib.sha256(bytes(32)).hexdigest()}$")
        return timed(finished)


WORKLOADS = [Digest()]
