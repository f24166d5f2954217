"""The direction of imports between the package's folders."""

import ast

import pytest

from plants import ROOT

LAYERS = [
    "kernel",
    "errors",
    "measurement",
    "signals",
    "scenario",
    "model",
    "estimation",
    "synthesis",
    "geometry",
    "control",
    "diagnosis",
    "isolation",
    "supervision",
    "plant",
    "logs",
    "results",
    "report",
    "calibration",
    "offline",
    "rigs",
    "processes",
    "ros",
    "watch",
    "nodes",
    "api",
    "cli",
    "examples",
]
GENERATED = ("msg", "srv")
PACKAGE = ROOT / "pnp_fdc"


def sources(layer):
    return [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path}: a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_part_of_the_package_has_a_layer():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found if name[0] != "_"} <= {*LAYERS, *GENERATED}


@pytest.mark.parametrize("layer", LAYERS)
def test_a_folder_imports_only_from_those_above_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in sources(layer):
        on_ros = layer in ("ros", "nodes", "examples") or (
            layer == "cli" and path.name.startswith("host")
        )
        for package, *rest in imports(path):
            assert on_ros or package != "rclpy", path
            if package == "pnp_fdc":
                assert rest[0] in allowed or (on_ros and rest[0] in GENERATED), (path, rest)
