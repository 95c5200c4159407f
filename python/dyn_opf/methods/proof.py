"""The lower bound of the AC model, cheapest step first, for as long as the gap is open."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor

from dyn_opf.cones.convex import ConvexProgram, Solution
from dyn_opf.grid.network import Point
from dyn_opf.methods.ledger import Ledger
from dyn_opf.methods.local import Dispatch, LocalSearch
from dyn_opf.methods.narrowing import Workers
from dyn_opf.methods.refinement import Refinement, solve_for_bound
from dyn_opf.models.branch_flow import BranchFlow
from dyn_opf.models.cliques import block_entries
from dyn_opf.models.ranges import RangeCuts
from dyn_opf.models.semidefinite import AcRelaxation

#: One branch of the SOCP takes about as long as this many entries of dense semidefinite blocks.
_ENTRIES_PER_BRANCH = 50
#: Blocks of this many entries take about 2 GB.
_MOST_ENTRIES = 1.5e7
#: The shares of the remaining time that a first, and then a second and larger, semidefinite solve should take.
_SHARES = (0.2, 0.6)
_CLIQUE_SIZES = (3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 32, math.inf)


class Proof:
    """Building it raises CaseError for a cost that admits no bound."""

    def __init__(self, search: LocalSearch, ledger: Ledger[Dispatch], cores: int, executor: Executor | None) -> None:
        self._search, self._ledger, self._monitor = search, ledger, ledger.monitor
        self._cores, self._executor = cores, executor
        self._flows = BranchFlow(search.network)
        self._cuts = RangeCuts(self._flows)

    def solve_socp(self) -> Point | None:
        """Prove the cone relaxation's bound, or infeasibility. Returns its point."""
        solution = self._solve_root("cone relaxation", AcRelaxation(self._flows, None).socp)[0]
        return None if solution.x is None else self._flows.point(solution.x)

    def close_gap(self) -> None:
        ledger = self._ledger
        if ledger.done:
            return
        self._monitor.enter("building")
        relaxation = AcRelaxation(self._flows, ledger.best and ledger.best.point)
        program = relaxation.socp
        solution, seconds = self._solve_root("cone relaxation", program)
        # Seconds per entry of the blocks: first guessed from the SOCP, then measured.
        fixed, entries = seconds, 0.0
        rate = seconds / (_ENTRIES_PER_BRANCH * max(len(self._flows.network.branches), 1))
        for share in _SHARES:
            if ledger.done:
                return
            self._monitor.enter("building")
            cliques = _affordable(relaxation, min((share * self._monitor.remaining - fixed) / rate, _MOST_ENTRIES))
            if block_entries(cliques) > 1.3 * entries:
                larger, entries = relaxation.with_blocks(cliques), block_entries(cliques)
                found, took = self._solve_root("semidefinite", larger)
                rate = max(took - fixed, took / 2) / entries
                if found.x is not None and (found.bound > solution.bound or found.converged):
                    program, solution, seconds = larger, found, took
        if not ledger.done:
            with Workers(self._cores, self._executor, self._monitor) as workers:
                Refinement(self._search, ledger, self._cuts, program, workers).run(solution, seconds)

    def _solve_root(self, phase: str, program: ConvexProgram) -> tuple[Solution, float]:
        self._monitor.enter(phase)
        started = self._monitor.elapsed
        solution = solve_for_bound(self._cuts.restrict(program, self._cuts.whole), self._ledger, self._cores)
        self._ledger.prove(solution.bound)
        if os.environ.get("DBG"): print(phase, round(self._monitor.elapsed,1), [(b.size,len(b)) for b in program.cones if b.kind=="psd"][-1:], os.environ["IT"], 100*(1-solution.bound/self._ledger.objective), solution.x is not None and 100*(1-program.objective(solution.x)/self._ledger.objective), flush=True)
        return solution, self._monitor.elapsed - started


def _affordable(relaxation: AcRelaxation, entries: float) -> list[list[int]]:
    """The cliques of a chordal extension, or else the largest smaller ones, whose blocks have at most `entries`."""
    low, high, best = 0, len(_CLIQUE_SIZES) - 1, []
    index = high
    while low <= high and entries > 0:
        cliques = relaxation.cliques(_CLIQUE_SIZES[index])
        if block_entries(cliques) <= entries:
            low, best = index + 1, cliques
        else:
            high = index - 1
        index = (low + high) // 2
    return best
