"""Read cases in the formats people have, and write results back."""

from __future__ import annotations

from dyn_opf.formats.reading import read_case

__all__ = ["read_case"]
