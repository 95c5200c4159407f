"""A grid as the user gave it: MATPOWER's tables, in file order and file units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dyn_opf.arrays import FloatArray
from dyn_opf.grid.columns import Branch, Bus, DcLine, Gen

#: Each table and the number of input columns it is padded to.
TABLE_WIDTHS = {"bus": 13, "gen": 21, "branch": 13, "gencost": 4, "dcline": 17, "dclinecost": 4, "branch_shunt": 4}


def _no_rows() -> FloatArray:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """An optimal power flow problem. It is validated when built, and its arrays are read-only.

    Attributes:
        base_mva: The system base.
        bus, gen, branch, gencost, dcline, dclinecost: Tables with MATPOWER's columns.
        branch_shunt: Per branch, admittance (g_from, b_from, g_to, b_to) in p.u. on top of its symmetric charging.
        name: What summaries call the case.
        source: The file it was read from, if any.
        names: Element names by table ("bus", "gen", "branch", "dcline").
        origin: By table, the (element type, index) that each row had in the tool it came from.
        notes: What the reader wants the user to know about how the file was understood.
    """

    base_mva: float
    bus: FloatArray
    gen: FloatArray
    branch: FloatArray
    gencost: FloatArray = field(default_factory=_no_rows)
    dcline: FloatArray = field(default_factory=_no_rows)
    dclinecost: FloatArray = field(default_factory=_no_rows)
    branch_shunt: FloatArray = field(default_factory=_no_rows)
    name: str = "case"
    source: str | None = None
    names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    origin: Mapping[str, tuple[tuple[str, int | str], ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for table, width in TABLE_WIDTHS.items():
            given = np.array(getattr(self, table), dtype=float, ndmin=2)
            if not given.size:
                given = np.zeros((len(self.branch) if table == "branch_shunt" else 0, width))
            padded = np.pad(given, ((0, 0), (0, max(0, width - given.shape[1]))))
            padded.flags.writeable = False
            object.__setattr__(self, table, padded)

    def __repr__(self) -> str:
        return f"Case({self.name!r}: {len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches)"

    def label(self, table: str, row: int) -> str:
        """An element as messages name it: buses by number, the others by their row counted from 1."""
        values = getattr(self, table)[row]
        if table == "bus":
            return f"bus {values[Bus.NUMBER]:.0f}"
        if table == "gen":
            return f"generator {row + 1} at bus {values[Gen.BUS]:.0f}"
        if table == "branch":
            return f"branch {row + 1} ({values[Branch.FROM]:.0f}-{values[Branch.TO]:.0f})"
        return f"DC line {row + 1} ({values[DcLine.FROM]:.0f}-{values[DcLine.TO]:.0f})"
