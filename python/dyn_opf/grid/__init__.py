"""The case, its validation, its per-unit view, and the solver-free audit of a point."""
