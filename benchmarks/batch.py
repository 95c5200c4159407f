"""The throughput of two workers against one, and the memory of many solves in one process.

Exits 1 if a target is missed. The throughput part needs two idle cores.
"""

from __future__ import annotations

import argparse
import math
import os
import platform
import sys
import time
from collections import Counter

import numpy as np
import psutil

import dyn_opf
from dyn_opf.batch.pool import IsolatedPool

SPEEDUP_TARGET = 1.7
#: One and two workers take turns this often, as a shared machine's speed drifts between calls.
ROUNDS = 7
#: MiB that resident memory may rise by after the warm-up; the allocator alone moves it by a few.
GROWTH_ALLOWED = 5.0
#: The solves are cut into this many stretches. The first loads libraries and fills caches, so it is the warm-up.
STRETCHES = 5


def load_scenarios(name: str, count: int) -> list[dyn_opf.Case]:
    """A daily curve from 80 % to 100 % of the case's load, with 2 % of noise at each bus."""
    case, random = dyn_opf.read_case(name), np.random.default_rng(0)
    levels = 0.9 - 0.1 * np.cos(2 * np.pi * np.arange(count) / count)
    return [case.with_loads(scale=level * random.uniform(0.98, 1.02, len(case.bus))) for level in levels]


def throughput(name: str, count: int, method: str) -> bool:
    """Wall time of whole calls, the start of the workers included."""
    cases, speedups, solved = load_scenarios(name, count), [], True
    print(f"\nThroughput: {count} load scenarios of {name}, method {method}")
    for _ in range(ROUNDS):
        seconds = []
        for workers in (1, 2):
            started = time.perf_counter()
            results = dyn_opf.solve_many(cases, workers=workers, method=method, progress=False)
            seconds.append(time.perf_counter() - started)
            solved &= not any(math.isnan(result.objective) for result in results)
            print(f"  workers={workers}: {seconds[-1]:.1f} s; {_tally([str(result.status) for result in results])}")
        speedups.append(seconds[0] / seconds[1])
    median = float(np.median(speedups))
    figure = f"median speed-up {median:.2f} ({min(speedups):.2f} to {max(speedups):.2f}), target {SPEEDUP_TARGET}"
    return _verdict(figure, solved and median >= SPEEDUP_TARGET)


def resident_memory(name: str, count: int, method: str) -> tuple[list[float], list[str]]:
    """MiB after each solve, and its status. The results are dropped, and no collection is forced."""
    sizes, statuses = [], []
    for case in load_scenarios(name, count):
        statuses.append(str(dyn_opf.solve(case, method=method, threads=1, progress=False).status))
        sizes.append(psutil.Process().memory_info().rss / 2**20)
    return sizes, statuses


def memory(name: str, count: int, method: str) -> bool:
    print(f"\nMemory: {count} load scenarios of {name} in one process, method {method}")
    # In a used process, a leak could hide in memory that earlier work has freed.
    with IsolatedPool(1) as fresh:
        sizes, statuses = fresh.submit(resident_memory, name, count, method).result()
    medians = [float(np.median(stretch)) for stretch in np.array_split(sizes, STRETCHES)]
    print(f"  median MiB in each of {STRETCHES} stretches: {', '.join(f'{each:.1f}' for each in medians)}")
    print(f"  largest {max(sizes):.1f} MiB; {_tally(statuses)}")
    growth = medians[-1] - medians[1]
    return _verdict(f"growth after the warm-up {growth:+.1f} MiB, allowed {GROWTH_ALLOWED}", growth <= GROWTH_ALLOWED)


def _tally(statuses: list[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).most_common())


def _verdict(figure: str, met: bool) -> bool:
    print(f"  {figure}: {'met' if met else 'MISSED'}", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["throughput", "memory"], help="default: both")
    parser.add_argument("--case", default="case118_ieee", help="default: %(default)s")
    parser.add_argument("--method", default="global", help="default: %(default)s")
    parser.add_argument("--scenarios", type=int, default=48, help="for the throughput (default: %(default)s)")
    parser.add_argument("--solves", type=int, default=200, help="for the memory (default: %(default)s)")
    parsed = parser.parse_args()
    if parsed.scenarios < 2 or parsed.solves < STRETCHES:
        parser.error(f"needs at least 2 scenarios and {STRETCHES} solves")
    machine = f"{os.cpu_count()} {platform.machine()} cores"
    print(f"dyn-opf {dyn_opf.__version__}, Python {platform.python_version()}, {machine}")
    met = []
    if parsed.only != "memory":
        met.append(throughput(parsed.case, parsed.scenarios, parsed.method))
    if parsed.only != "throughput":
        met.append(memory(parsed.case, parsed.solves, parsed.method))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
