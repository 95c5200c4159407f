"""The command `dyn-opf batch`."""

from __future__ import annotations

import argparse
import math
from collections.abc import Mapping
from typing import Any

from dyn_opf.batch.cluster import cluster_executor
from dyn_opf.batch.report import summary_text
from dyn_opf.batch.run import run_batch
from dyn_opf.batch.store import SUMMARY


def add_batch_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="case files or PGLib names")
    parser.add_argument(
        "--output", required=True, metavar="DIR", help=f"gets the results and {SUMMARY}; finished cases are skipped"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one per core, one thread each)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="solve on the Dask cluster with this scheduler")


def batch_command(parsed: argparse.Namespace, options: Mapping[str, Any]) -> bool:
    """Run the batch and print its summary. Returns whether every case has a solution; Ctrl-C is raised afterwards."""
    with cluster_executor(parsed.scheduler) as executor:
        entries = run_batch(parsed.files, executor, parsed.workers, parsed.output, parsed.progress, options)
    print(summary_text(entries))
    if any(entry.waiting for entry in entries):
        raise KeyboardInterrupt
    return not any(math.isnan(entry.result.objective) for entry in entries)
