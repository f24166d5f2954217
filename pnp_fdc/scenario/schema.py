"""The JSON Schema that gives editors completion for scenario files."""

from __future__ import annotations

import copy
from typing import Any

from pnp_fdc.scenario.keys import SECTIONS
from pnp_fdc.scenario.shapes import Key, Shape


def schema() -> dict[str, Any]:
    """Keys and types, in draft 7. Names and equations are checked only by the loader."""
    parts = {name: _section(keys) for name, keys in SECTIONS.items() if name != "addition"}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "pnp_fdc scenario",
        **parts.pop("scenario"),
        "definitions": parts,
    }


def _section(keys: dict[str, Key]) -> Shape:
    required = [name for name, key in keys.items() if key.required]
    return {
        "type": "object" if required else ["object", "null"],
        "properties": {
            name: {"description": key.help, **copy.deepcopy(key.shape)}
            for name, key in keys.items()
        },
        "required": required,
        "additionalProperties": False,
    }
