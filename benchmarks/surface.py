"""5-DPR against static 5-PR and against SCIP's spatial search, side by side, with the paper's settings.

Each run has a fresh process, which first solves case5_pjm so that loading the solvers is not timed.
"""

from __future__ import annotations

import argparse
import statistics
import time

from measure import in_fresh_process, peak_megabytes
from peer import solve_with_scip

import dyn_opf

CASES = ["case118_ieee", "case162_ieee_dtc", "case200_activ", "case300_ieee", "case500_goc", "case793_goc"]
GAP = 1e-3


def run(name: str, method: str, time_limit: float) -> tuple[float, bool, float]:
    """Seconds, whether the gap closed, and peak memory."""

    def solve(case: str) -> bool:
        if method == "scip":
            return solve_with_scip(case, GAP, time_limit)[2]
        options = {"depth": 5, "gap": GAP, "time_limit": time_limit, "costs": "linear", "flow_limits": "from"}
        return dyn_opf.solve(case, method=method, progress=False, **options).status == "optimal"

    solve("case5_pjm")
    started = time.perf_counter()
    closed = solve(name)
    return time.perf_counter() - started, closed, peak_megabytes()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--time-limit", type=float, default=300)
    arguments = parser.parse_args()
    print("| Case | 5-DPR, s | 5-PR, s | SCIP, s | SCIP / DPR | DPR's peak, MB |\n" + "|---" * 6 + "|")
    ratios, sound = [], True
    for name in arguments.cases:
        runs = [in_fresh_process(run, name, method, arguments.time_limit) for method in ("dpr", "pr", "scip")]
        ratios.append(runs[2][0] / runs[0][0])
        sound &= runs[0][1] and runs[0][2] < 1000
        times = " | ".join(f"{seconds:.2f}{'' if closed else ' (open)'}" for seconds, closed, _ in runs)
        print(f"| {name} | {times} | {ratios[-1]:.1f} | {runs[0][2]:.0f} |", flush=True)
    mean = statistics.geometric_mean(ratios)
    print(f"\nDPR is {mean:.1f} times as fast as SCIP in geometric mean, and {min(ratios):.1f} times at worst.")
    return int(not (sound and mean >= 5 and min(ratios) >= 0.5))


if __name__ == "__main__":
    raise SystemExit(main())
