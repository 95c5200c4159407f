"""The lower bound of the AC model, cheapest step first, for as long as the gap is open."""

from __future__ import annotations

import math
import os
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from dyn_opf.arrays import FloatArray, IntArray
from dyn_opf.cones.convex import ConvexProgram, Solution
from dyn_opf.grid.network import Point
from dyn_opf.methods.ledger import Ledger
from dyn_opf.methods.local import Dispatch, LocalSearch
from dyn_opf.methods.narrowing import Sweep, Workers
from dyn_opf.methods.tree import best_first
from dyn_opf.models.cliques import block_entries
from dyn_opf.models.ranges import RangeCuts, Ranges
from dyn_opf.models.semidefinite import AcRelaxation
from dyn_opf.solvers.conic import solve_conic


class Proof:
    def __init__(self, search: LocalSearch, ledger: Ledger[Dispatch], cores: int, executor: Executor | None) -> None:
        self._search, self._ledger, self._monitor = search, ledger, ledger.monitor
        self._cores, self._executor = cores, executor

    def solve_socp(self):
        ledger=self._ledger
        self._monitor.enter("cone relaxation")
        self.relaxation = AcRelaxation(self._search.network, ledger.best and ledger.best.point)
        self.cuts = RangeCuts(self.relaxation.flows)
        s = solve_conic(self.cuts.restrict(self.relaxation.socp, self.cuts.whole), self._monitor, for_bound=True)
        ledger.prove(s.bound)
        return None if s.x is None else self.relaxation.flows.point(s.x)

    def close_gap(self):
        ledger, monitor = self._ledger, self._monitor
        self.solve_socp()
        if ledger.done: return
        E=lambda k,d: float(os.environ.get(k,d))
        base = self.relaxation.with_blocks(self.relaxation.cliques(E("CAP","inf")))
        cuts, ranges = self.cuts, self.cuts.whole
        workers = Workers(self._cores, None, monitor)
        z = abs(self._search.network.branches.impedance)
        size=E("SIZE",100); n=0; tried=np.zeros(len(z))
        while not ledger.done:
            t=monitor.elapsed
            program = cuts.restrict(base, ranges)
            s = solve_conic(program, monitor, for_bound=True)
            t=monitor.elapsed-t
            ledger.prove(min(s.bound, ledger.target) if n else s.bound)
            if os.environ.get("DBG"): print(f"{monitor.elapsed:.1f} solve {t:.1f} n {n} size {size} gap {100*(1-s.bound/ledger.objective):.4f} primal {100*(1-program.objective(s.x)/ledger.objective) if s.x is not None else 0:.4f}",flush=True)
            if ledger.done or s.x is None: break
            loose = cuts.looseness(s.x)
            score = loose*z**E("ZP",1)
            order = np.argsort(-score)[:int(E("TOP",1000))]
            sweep = Sweep(cuts, program, s, ranges, ledger.target)
            n = sweep.run(order, size, workers, monitor, E("SW",2)*max(t,1))
            if os.environ.get("DBG")=="2":
                w=sweep.ranges.upper-sweep.ranges.lower
                for l in order[:min(n,12)]: print("    ",l,f"z {z[l]:.4f} loose {loose[l]:.3f} room {(w[cuts.drops[l]]**2+w[cuts.wedges[l]]**2)/4:.3f}",w[cuts.members(l)].round(3))
            ranges = sweep.ranges
            size*=E("GROW",1)
            if sweep.emptied: ledger.prove(ledger.target)
