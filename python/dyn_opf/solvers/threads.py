"""Keeps BLAS to one thread during a solve. The blocks are too small to gain from more, and idle threads spin."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_VARIABLE = "OPENBLAS_NUM_THREADS"
_lock = threading.Lock()
_holders: list[Any] = []


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (Clarabel calls scipy's BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_algebra() -> Iterator[None]:
    """The limit is process-wide, so solves that overlap share it, and the last to end lifts it."""
    with _lock:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


@contextmanager
def loading_single_threaded() -> Iterator[None]:
    """For a library that brings its own OpenBLAS, which reads its thread count once, as it loads."""
    with _lock:
        unset = _VARIABLE not in os.environ
        os.environ.setdefault(_VARIABLE, "1")
        try:
            yield
        finally:
            if unset:
                del os.environ[_VARIABLE]
