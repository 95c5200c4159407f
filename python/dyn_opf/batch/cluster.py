"""The connection behind `--scheduler`."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from dyn_opf.batch.entries import cause


@contextmanager
def cluster_executor(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at `address`, if one is given. Leaving withdraws the jobs not yet started."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise ValueError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs Dask: pip install 'dyn-opf[dask]'") from None
    try:
        client = Client(address, set_as_default=False)
    except Exception as error:  # Dask raises many kinds, by the part of the address that is wrong
        raise ConnectionError(f"no Dask scheduler at {address}: {cause(error)}") from None
    with client:
        if not client.nthreads():
            print(f"dyn-opf: {address} has no workers yet; start one with: dask worker {address}", file=sys.stderr)
        yield client.get_executor(pure=False)
