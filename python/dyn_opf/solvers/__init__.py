"""One thin adapter per solver. Each imports its solver on first use."""
