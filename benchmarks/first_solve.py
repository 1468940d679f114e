"""What a new process waits for. Run as a script, it prints the seconds of each stage."""

from __future__ import annotations

import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

CACHES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
STAGES = ("import", "first solve", "second solve")


def rows(cases: list[tuple[str, int]], environment: dict[str, str]) -> Iterator[dict[str, Any]]:
    """Each case is a problem's name and a degree. A time is the median of three processes."""
    for name, degree in cases:
        times: dict[str, list] = {"cold": [], "warm": []}
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                caches = {cache: f"{folder}/{cache}" for cache in CACHES}
                command = [sys.executable, __file__, name, str(degree)]
                for found in times.values():
                    output = subprocess.check_output(command, env=environment | caches, text=True)
                    found.append(json.loads(output.splitlines()[-1]))
        for cache, found in times.items():
            for stage, seconds in zip(STAGES, zip(*found, strict=True), strict=True):
                row = {"case": name, "degree": degree, "method": f"{stage}, {cache} cache"}
                yield row | {"outcome": "ok", "seconds": sorted(seconds)[1]}


if __name__ == "__main__":
    clock = [time.perf_counter()]
    import firedrake_netform as nf

    solve, problem = nf.solve, getattr(nf, sys.argv[1])()
    for _ in range(2):
        clock.append(time.perf_counter())
        solve(problem, degree=int(sys.argv[2]), progress=False)
    clock.append(time.perf_counter())
    print(json.dumps([end - start for start, end in itertools.pairwise(clock)]))
