"""The pages for a reviewer lead to code that exists."""

import ast
import re
from functools import cache

import pytest

from plants import ROOT


@cache
def defined_in(path):
    return set(definitions(ast.parse(path.read_text())))


def definitions(node, prefix=""):
    for child in node.body:
        if isinstance(child, ast.ClassDef | ast.FunctionDef):
            yield prefix + child.name
            yield from definitions(child, f"{prefix}{child.name}.")


@pytest.mark.parametrize("page", ["method.md", "code.md"])
def test_every_file_and_function_that_is_named_exists(page):
    named, missing = 0, []
    for line in (ROOT / "docs" / page).read_text().splitlines():
        folders = ["", "pnp_fdc", *(f"pnp_fdc/{x}" for x in re.findall(r"^\| `(\w+)/`", line))]
        for file, name in re.findall(r"`([\w/]+\.py)(?::([\w.]+))?`", line):
            paths = [path for folder in folders if (path := ROOT / folder / file).exists()]
            named += 1
            if not paths or (name and name not in defined_in(paths[-1])):
                missing.append(f"{file}:{name}")
    assert named > 20
    assert not missing
