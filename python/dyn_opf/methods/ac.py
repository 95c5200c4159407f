"""The methods `local` and `global`, from a network to an audited result."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from dyn_opf.assembly import assemble, incumbents
from dyn_opf.errors import CaseError
from dyn_opf.grid.limits import Limit
from dyn_opf.grid.network import Network
from dyn_opf.methods.explain import binding_limits, find_remedies
from dyn_opf.methods.ledger import Ledger
from dyn_opf.methods.local import Dispatch, LocalSearch, appraise
from dyn_opf.methods.proof import Proof
from dyn_opf.monitor import Monitor
from dyn_opf.options import Options
from dyn_opf.outcome import Counts
from dyn_opf.result import Result

#: The share of the time that the first start may take, so that a hopeless one leaves time for others.
_FIRST_START = 0.6


def solve_ac(network: Network, options: Options, monitor: Monitor, executor: Executor | None = None) -> Result:
    monitor.enter("building")
    ledger = Ledger(partial(appraise, network), options.gap, monitor)
    search = LocalSearch(network, ledger)
    proof = Proof(search, ledger, options.cores, executor) if options.method == "global" else None

    monitor.enter("local solve")
    with monitor.limited_to(_FIRST_START * monitor.remaining):
        converged = search.from_flat()
    if not converged:
        _try_harder(search, ledger, proof)
    remedies: tuple[Limit, ...] = ()
    if not ledger.entries and not monitor.stopped:
        monitor.enter("diagnosis")
        with monitor.limited_to(monitor.remaining / 2):
            nearest, remedies = find_remedies(search, monitor)
        if nearest is not None and not remedies:
            search.from_point(nearest.point, "feasibility search")
    if proof is not None:
        proof.close_gap()

    monitor.enter("audit")
    best = ledger.best
    priced = best is not None and best.solution.converged
    prices = best.solution.row_multipliers[: 2 * len(network.buses)] if best and priced else None
    bound = ledger.bound if proof is not None or ledger.bound == math.inf else -math.inf
    result = assemble(network, options, best.point if best else None, bound, prices)
    return replace(
        result,
        binding=binding_limits(search.model, best) if best and priced else (),
        remedies=() if best else remedies,
        incumbents=incumbents(network, ((each.seconds, each.source, each.point.point) for each in ledger.entries)),
        counts=Counts(checks=ledger.checks, nodes=ledger.nodes),
    )


def _try_harder(search: LocalSearch, ledger: Ledger[Dispatch], proof: Proof | None) -> None:
    """The relaxation either proves that there is no point, or gives a better start. Further starts follow."""
    try:
        guide = (proof or Proof(search, ledger, 1, None)).solve_socp()
    except CaseError:  # a cost that is not convex, which only `local` takes
        guide = None
    if ledger.bound == math.inf:
        return
    ledger.monitor.enter("local solve")
    with ledger.monitor.limited_to(ledger.monitor.remaining / 2):
        if guide is None or not search.from_relaxation(guide):
            any(search.further_starts())
