"""Many cases at once, on this machine's cores or on any executor."""

from __future__ import annotations

from dyn_opf.batch.run import solve_many

__all__ = ["solve_many"]
