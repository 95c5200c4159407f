"""Choose the reader that fits a source."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from dyn_opf.formats.pglib import find_pglib
from dyn_opf.grid.case import Case


def read_case(source: Any) -> Case:
    """Read a case from a plain MATPOWER file or a PGLib name."""
    if isinstance(source, Case):
        return source
    path = Path(source) if Path(source).exists() else find_pglib(str(source))
    text = re.sub(r"%.*", "", path.read_text(encoding="utf-8", errors="replace"))
    tables: dict[str, Any] = {
        name: np.loadtxt(body.replace(";", "\n").splitlines(), ndmin=2)
        for name, body in re.findall(r"mpc\.(bus|gen|branch|gencost|dcline|dclinecost)\s*=\s*\[([^\]]*)\]", text)
        if body.strip()
    }
    base = float(re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[0])
    return Case(base, **tables, name=path.stem.removeprefix("pglib_opf_"), source=str(path))
