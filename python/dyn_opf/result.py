"""What `solve` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dyn_opf.arrays import FloatArray
from dyn_opf.grid.case import Case
from dyn_opf.grid.limits import Limit
from dyn_opf.options import Options
from dyn_opf.outcome import Counts, Status

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure


class _ReadOnly:
    """A record whose arrays cannot be written to, even after pickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Cones(_ReadOnly):
    """Where each branch's point lies relative to its cone surfaces. Branches out of service carry 0.

    Surface 0 of a branch is (P, Q, S) and surface 1 is (S, (W − Φ)/2, (W + Φ)/2), in p.u.

    Attributes:
        absolute_error, relative_error: Per branch, |P² + Q² − ΦW|, and that over ((W + Φ)/2)².
        surface_absolute_error, surface_relative_error: (branches, 2): |x² + y² − z²|, and that over z².
        points: (branches, 2, 3): the (x, y, z) of each surface.
        wedges: Per branch, the number N of wedges of its pyramid; 0 for `socp`, inf for the exact surface.
        folds: (branches, 2): the depth each surface was folded to; −1 where it never was.
        tangents: One (branch row, surface, angle in radians) row per outer cut added.
    """

    absolute_error: FloatArray
    relative_error: FloatArray
    surface_absolute_error: FloatArray
    surface_relative_error: FloatArray
    points: FloatArray
    wedges: FloatArray
    folds: FloatArray
    tangents: FloatArray


@dataclass(frozen=True, eq=False)
class Incumbent(_ReadOnly):
    """A point that was the best known when it was found, `seconds` into the solve, by the step named in `source`."""

    seconds: float
    objective: float
    source: str
    pg: FloatArray
    qg: FloatArray
    vm: FloatArray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_ReadOnly):
    """An audited answer. Arrays follow the rows of the case's tables.

    Elements out of service carry 0, and what the method cannot give is NaN.

    Attributes:
        case: The problem solved; None only where `solve_many` could not read it.
        options: The options it was solved with.
        status: See `Status`.
        objective: Cost per hour of the point; NaN without one.
        bound: No point of the problem costs less; −inf where nothing is proved, +inf where it is infeasible.
        gap: (objective − bound) / |objective|; inf where either is missing.
        seconds: Wall time of the call.
        ac_feasible: Whether the point passes `check` at 1e-6 p.u.
        pg, qg: Generator output in MW and MVAr.
        vm, va: Bus voltage in p.u. and degrees.
        lmp, lmq: Bus price per MWh and per MVArh.
        pf, qf, pt, qt: MW and MVAr into each branch at its two ends.
        dc_pf, dc_qf, dc_pt, dc_qt: MW and MVAr into each DC line at its two ends.
        binding: The limits that have a shadow price.
        remedies: Where no point was found, limits whose loosening to `value` gives one.
        cones: Conic errors and cuts, for the surface methods.
        cycle_mismatch: For the surface methods, the most that the angles around a cycle miss zero by, in degrees.
        incumbents: Each best point so far, in the order found.
        unpolished: With `polish`, the result before it.
        history: Rows of (seconds, bound, incumbent cost).
        counts: See `Counts`.
        timings: Seconds spent in each phase.
        notes: What the user should know about this solve.
        error: In `solve_many`, why this case gave no answer.
    """

    case: Case | None
    options: Options
    status: Status
    objective: float = math.nan
    bound: float = -math.inf
    gap: float = math.inf
    seconds: float = 0.0
    ac_feasible: bool = False
    pg: FloatArray = field(default_factory=partial(np.zeros, 0))
    qg: FloatArray = field(default_factory=partial(np.zeros, 0))
    vm: FloatArray = field(default_factory=partial(np.zeros, 0))
    va: FloatArray = field(default_factory=partial(np.zeros, 0))
    lmp: FloatArray = field(default_factory=partial(np.zeros, 0))
    lmq: FloatArray = field(default_factory=partial(np.zeros, 0))
    pf: FloatArray = field(default_factory=partial(np.zeros, 0))
    qf: FloatArray = field(default_factory=partial(np.zeros, 0))
    pt: FloatArray = field(default_factory=partial(np.zeros, 0))
    qt: FloatArray = field(default_factory=partial(np.zeros, 0))
    dc_pf: FloatArray = field(default_factory=partial(np.zeros, 0))
    dc_qf: FloatArray = field(default_factory=partial(np.zeros, 0))
    dc_pt: FloatArray = field(default_factory=partial(np.zeros, 0))
    dc_qt: FloatArray = field(default_factory=partial(np.zeros, 0))
    binding: tuple[Limit, ...] = ()
    remedies: tuple[Limit, ...] = ()
    cones: Cones | None = None
    cycle_mismatch: float = math.nan
    incumbents: tuple[Incumbent, ...] = ()
    unpolished: Result | None = None
    history: FloatArray = field(default_factory=partial(np.zeros, (0, 3)))
    counts: Counts = field(default_factory=Counts)
    timings: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    error: str | None = None

    @property
    def method(self) -> str:
        """The method that gave this result."""
        return self.options.method

    @property
    def problem(self) -> str:
        """The problem that `status` and `bound` speak of: "ac", "surface" (no angles) or "pyramid" (`pa`)."""
        return {"global": "ac", "local": "ac", "pa": "pyramid"}.get(self.method, "surface")

    def save(self, path: str | os.PathLike[str], *, overwrite_input: bool = False) -> None:
        """Write the result, whole or not at all, in the format that the name ends in.

        Args:
            path: `.m` or `.mat` for a solved MATPOWER case; `.json` for all of it, which `load_result` reads back;
                `.csv` for the summary, with the other tables beside it as `NAME_bus.csv` and so on.
            overwrite_input: Allow `path` to be the file that the case was read from.

        Raises:
            CaseError: The file cannot be written, or is the input.
        """
        from dyn_opf.formats.saving import save_result

        save_result(self, path, overwrite_input=overwrite_input)

    def plot(
        self,
        kind: str = "grid",
        *,
        buses: str | None = None,
        branches: str | None = None,
        branch: int | None = None,
        surface: int | None = None,
    ) -> Figure:
        """Draw the result as a matplotlib figure, which `savefig` writes to a file. Needs the extra `plot`.

        Args:
            kind: "grid" (a map with the binding limits), "history" (bound and best cost over time) or "cone" (one
                surface's cross-section with its wedges, cuts and point).
            buses: For "grid": colour them by "voltage" (the default) or "price".
            branches: For "grid": colour them by "loading" (the default) or conic "error".
            branch, surface: For "cone": the branch's row from 0, and 0 or 1 as in `Cones`. By default the surface
                folded deepest.

        Raises:
            ValueError: An option is wrong, or the result lacks what the picture shows.
            ImportError: matplotlib is not installed.
        """
        from dyn_opf.report.plot import plot

        return plot(self, kind, buses, branches, branch, surface)

    def to_pandas(self) -> dict[str, pandas.DataFrame]:
        """The tables "summary", "bus", "gen", "branch", "dcline", "binding" and "remedies".

        Buses are indexed by their number, and the other elements by their row from 0.
        """
        from dyn_opf.formats.tables import to_frames

        return to_frames(self)

    def __repr__(self) -> str:
        from dyn_opf.report.summary import summarise

        return summarise(self)
