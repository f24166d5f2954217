"""The JSON Schema accepts what the loader accepts, and the reference names every key."""

import json
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from pnp_fdc.scenario import parse_scenario, schema, template
from pnp_fdc.scenario.keys import SECTIONS

ROOT = Path(__file__).parents[2]
TEXTS = {path.stem: path.read_text() for path in sorted(ROOT.glob("config/*.yaml"))}
TEXTS["template"] = template()


def complaints(text: str) -> list[str]:
    validator = Draft7Validator(json.loads(json.dumps(schema())))
    return [error.message for error in validator.iter_errors(YAML(typ="safe").load(text))]


def test_schema_is_well_formed() -> None:
    assert not list(Draft7Validator(Draft7Validator.META_SCHEMA).iter_errors(schema()))


@pytest.mark.parametrize("name", TEXTS)
def test_example_loads_and_validates(name: str) -> None:
    assert parse_scenario(TEXTS[name]).subsystems
    assert complaints(TEXTS[name]) == []


@pytest.mark.parametrize("key", ["duration", "dynamics", "noise", "between", "gain", "uniform"])
def test_misspelt_key_does_not_validate(key: str) -> None:
    assert complaints(template().replace(f"{key}:", f"{key}x:"))


def test_reference_names_every_key() -> None:
    pages = "".join((ROOT / f"docs/{x}.md").read_text() for x in ("scenario", "rigs", "topics"))
    keys = {key for section in SECTIONS.values() for key in section}
    assert {key for key in keys if f"`{key}`" not in pages and f"{key}: " not in pages} == set()
