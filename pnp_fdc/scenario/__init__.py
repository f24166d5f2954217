"""From a scenario file to a checked, frozen description."""

from pnp_fdc.scenario.description import (
    Action,
    Constraint,
    ControllerSettings,
    DiagnoserSettings,
    Fault,
    Link,
    Model,
    Range,
    Scenario,
    Share,
    Subsystem,
    Variable,
)
from pnp_fdc.scenario.examples import examples, find_scenario, template
from pnp_fdc.scenario.expression import Expr
from pnp_fdc.scenario.loader import (
    extend_scenario,
    load_scenario,
    parse_action,
    parse_scenario,
    parse_with_additions,
)
from pnp_fdc.scenario.rig import Rig
from pnp_fdc.scenario.schema import schema
from pnp_fdc.scenario.text import read_text

__all__ = [
    "Action",
    "Constraint",
    "ControllerSettings",
    "DiagnoserSettings",
    "Expr",
    "Fault",
    "Link",
    "Model",
    "Range",
    "Rig",
    "Scenario",
    "Share",
    "Subsystem",
    "Variable",
    "examples",
    "extend_scenario",
    "find_scenario",
    "load_scenario",
    "parse_action",
    "parse_scenario",
    "parse_with_additions",
    "read_text",
    "schema",
    "template",
]
