"""Writes JSON documents: versioned, indented, and without NaN."""

import json
from typing import Any

from ccdsl.diagnostics import JSON_FORMAT, Diagnostic


def json_document(content: dict[str, Any]) -> str:
    return json.dumps({"format": JSON_FORMAT, **content}, indent=2, allow_nan=False, default=Diagnostic.to_dict)
