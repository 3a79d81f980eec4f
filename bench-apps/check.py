"""The small form: every program's output on a little work, with no regard to time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from bench import Bench
from contenders import Contenders
from process import Failure
from workload import Absent, Workload

SCALE = 0.03
# More than a small machine has CPUs, so that waiters both spin and sleep.
THREADS = 4


def check(bench: Bench, workloads: Sequence[Workload], engines: Sequence[str] | None, peers: Contenders) -> bool:
    """Without `engines`, each workload gets `auto` and the next two of the rest, so that all have a turn.

    The peers run on the workloads that they are measured on.
    """
    others = itertools.cycle(name for name in bench.engines() if name != "auto")
    passed = failed = skipped = 0
    for workload in workloads:
        try:
            with bench.prepared(workload, THREADS if workload.oversubscribes else 1) as (job, reference):
                for engine in [*(engines or ["auto", next(others), next(others)]), *(peers if workload.with_peers else ())]:
                    try:
                        if engine in peers:
                            workload.attempt(job._replace(preload=peers[engine]), reference)
                        elif not bench.census(workload, job, reference, engine):
                            raise Failure("the library took no lock")
                        print(f"ok      {workload.name} on {engine}", flush=True)
                        passed += 1
                    except Failure as failure:
                        print(f"FAILED  {workload.name} on {engine}: {failure}", flush=True)
                        failed += 1
        except Absent as absent:
            print(f"skipped {workload.name}: {absent}")
            skipped += 1
        except Failure as failure:
            print(f"FAILED  {workload.name}: {failure}")
            failed += 1
    print(f"{passed} passed, {failed} failed, {skipped} skipped")
    return not failed
