"""What is set against glibc: numalock's engines, and the peers, which are other libraries to preload."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from workload import Absent, Places

# For each of our shims in peers/: the header, library and Debian package that it needs.
SHIMS = {"adaptive": ("pthread.h", "dl", "libc6-dev"), "nsync": ("nsync.h", "nsync", "libnsync-dev")}
# The kinds of micro-benchmark cell that each shim changes. In the others it would be glibc against glibc.
MUTEXES = {"mutex", "try", "blocking", "striped", "nested", "visitor", "queue", "relay", "pool", "idle-pool"}
SERVED = {"adaptive": MUTEXES,
          "nsync": MUTEXES | {"adaptive", "unheard", "rw", "read", "write", "read-mostly", "read-half"}}

# For each name, the environment variables that select it.
Contenders = dict[str, dict[str, str]]


def preload(library: Path, places: Places) -> dict[str, str]:
    """By way of a link, because LD_PRELOAD cannot hold a path with a space or a colon."""
    link = places.drivers / f"preload-{abs(hash(library))}.so"
    if not link.is_symlink():
        link.symlink_to(library.resolve(strict=True))
    return {"LD_PRELOAD": str(link)}


def engines(names: Sequence[str], library: Path, places: Places) -> Contenders:
    return {name: {**preload(library, places), "NUMALOCK": name} for name in names}


def peers(shims: Iterable[str], libraries: Sequence[Path], places: Places) -> Contenders:
    """The `shims` that can be built here, and the user's `libraries`."""
    found = {}
    for name in shims:
        try:
            found[name] = preload(places.build(f"peers/{name}.c", *SHIMS[name], flags=["-shared", "-fPIC"]), places)
        except Absent as absent:
            print(f"skipped {name}: {absent}")
    return found | {library.stem.removeprefix("lib"): preload(library, places) for library in libraries}


def serving(kind: str, contenders: Contenders) -> Contenders:
    return {name: variables for name, variables in contenders.items() if kind in SERVED.get(name, {kind})}
