"""Hands a mixed-integer model of the pyramids to SCIP or Gurobi, and takes in what they find."""

from __future__ import annotations

import math
from dataclasses import replace

from dyn_opf.arrays import FloatArray
from dyn_opf.cones.convex import Rows
from dyn_opf.cones.mixed import MixedProgram
from dyn_opf.cones.pyramidal import PyramidalProgram
from dyn_opf.cones.separation import Separator
from dyn_opf.methods.ledger import Ledger
from dyn_opf.methods.polish import solve_in_wedges
from dyn_opf.options import Options
from dyn_opf.solvers import gurobi, scip
from dyn_opf.solvers.hooks import Hooks


def search_mixed(
    problem: PyramidalProgram,
    model: MixedProgram,
    ledger: Ledger[FloatArray],
    options: Options,
    separator: Separator | None = None,
    cutoff: float = math.inf,
) -> None:
    """`model` must hold every point of `problem` that costs less than `cutoff`."""
    monitor, width = ledger.monitor, problem.program.base.width

    def found(x: FloatArray) -> None:
        # A binary that is only nearly whole lets a big-M row slip; solving again in the same wedges mends that.
        if not ledger.offer(x[:width], "search"):
            ledger.offer(solve_in_wedges(problem, x[:width], monitor), "search")

    def counted_cuts(x: FloatArray, record: bool) -> Rows:
        assert separator is not None
        ledger.checks += 1
        return separator.cuts(x, record)

    hooks = Hooks(found, lambda bound: ledger.prove(min(bound, cutoff)), lambda: ledger.done)
    if separator is not None:
        hooks = replace(hooks, cuts=counted_cuts, outer_cuts=separator.outer_cuts)
    start = None if ledger.best is None else model.lift(ledger.best)
    solver = gurobi if options.solver == "gurobi" else scip
    # The solvers measure the gap on their own point, which our audit may have moved a little.
    ledger.nodes += solver.solve_mixed(model, start, 0.9 * options.gap, monitor.remaining, options.cores, hooks)
