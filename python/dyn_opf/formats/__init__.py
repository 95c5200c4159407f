"""Read cases in the formats people have, and write results back."""

from __future__ import annotations

from dyn_opf.formats.reading import read_case
from dyn_opf.formats.result_json import load_result, result_to_json
from dyn_opf.formats.saving import check_destination, save_result

__all__ = ["check_destination", "load_result", "read_case", "result_to_json", "save_result"]
