"""The paper's figures. Only the comparison reads them."""

from __future__ import annotations

import tomllib
from functools import cache
from pathlib import Path
from typing import Any


@cache
def published() -> dict[str, Any]:
    """The content of `published.toml`, whose comments name the columns."""
    return tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


def last_digit(figure: str) -> float:
    """One unit in the last place printed. A whole one, since a figure may have been cut off rather than rounded."""
    return 10.0 ** -len(figure.partition(".")[2])
