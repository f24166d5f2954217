"""Every key of a scenario file. The loader and the JSON Schema both read this table."""

from __future__ import annotations

from pnp_fdc.scenario.description import Reaction
from pnp_fdc.scenario.rig_keys import RIG_SECTIONS
from pnp_fdc.scenario.shapes import (
    AMOUNT,
    EQUATIONS,
    EXPRESSION,
    FLAG,
    LIMITS,
    NUMBER,
    NUMBERS,
    SWITCH,
    TEXT,
    Key,
    either,
    listed,
    pair,
    section,
    table,
    whole,
    words,
)

MAX_SUBSYSTEMS = 100_000
MAX_HORIZON = 1_000
MAX_SPIKES = 100
REACTIONS: tuple[Reaction, ...] = ("unplug", "continue", "accommodate")


_FORMAT = Key({"const": 1}, "The version of this file format: 1.")
_MODELS = Key(table(section("model")), "Equations and limits, by model name.")
_SUBSYSTEMS = Key(table(section("subsystem")), "The parts of the network, by name.", True)
_LINKS = Key(listed(section("link")), "Which subsystems act on which.")
_PARAMETERS = table(either(NUMBER, section("parameter")))
_MATRIX = listed(listed(NUMBER))
_NOISE = Key(AMOUNT, "Bound on the error of the sensor.")
_RANGE = Key(LIMITS, "[low, high].")
_WRAP = Key(AMOUNT, "It is read modulo so much, such as 2*pi, and is steered the short way.")
_ON_ALARM = Key(words(*REACTIONS), "What becomes of an accused subsystem. Default unplug.")
_TUNING = {
    "constraints": Key(listed(TEXT), "Linear limits on states and inputs: a + 2*b <= 1."),
    "region": Key(table(LIMITS), "The range to certify, by state, within its limits."),
    "controller": Key(section("controller"), "Tuning of the MPC."),
    "diagnoser": Key(section("diagnoser"), "Tuning of the fault detector."),
}

SECTIONS: dict[str, dict[str, Key]] = {
    "scenario": {
        "format": _FORMAT,
        "name": Key(TEXT, "A title for results. The default is the file's name."),
        "sample_time": Key(AMOUNT, "Seconds between samples.", True),
        "duration": Key(AMOUNT, "Seconds to run. Without it, `run` goes on until stopped."),
        "dwell_time": Key(AMOUNT, "Least seconds from unplugging to plug-in. Default 5 samples."),
        "monitor_only": Key(FLAG, "Watch a plant that something else controls."),
        "when_unplugged": Key(
            words("stands_still", "runs_on"), "What an unplugged subsystem does."
        ),
        "certificate": Key(words("required", "optional"), "Whether to control without one."),
        "auto_recover": Key(FLAG, "Whether a lost subsystem drives itself back to rejoin."),
        "on_alarm": _ON_ALARM,
        "log": Key(table(either(NUMBER, section("column"))), "A log's columns, by time and S.X."),
        "models": _MODELS._replace(required=True),
        "subsystems": _SUBSYSTEMS,
        "links": _LINKS,
        "events": Key(listed(section("event")), "Load steps, faults, repairs and plugging."),
        "hosts": Key(table(listed(TEXT)), "Subsystems, plant and supervisor, by machine."),
        "rig": Key(listed(section("rig")), "Hardware in place of the simulated plant."),
    },
    "addition": {"format": _FORMAT, "models": _MODELS, "subsystems": _SUBSYSTEMS, "links": _LINKS},
    "model": {
        "discretization": Key(
            words("euler", "exact", "none"),
            "euler (default), exact (linear models), or none (equations give the next sample).",
        ),
        "parameters": Key(_PARAMETERS, "Defaults, which subsystems and links override."),
        "states": Key(table(section("state")), "The states, by name.", True),
        "outputs": Key(table(section("output")), "Sensors that read an expression, by name."),
        "inputs": Key(table(section("input")), "What the controller commands, by name."),
        "loads": Key(table(section("load")), "Signals from outside, by name."),
        "references": Key(table(section("reference")), "What the operator chooses, by name."),
        "tables": Key(table(section("table")), "Look-up tables, called as F(expression)."),
        "definitions": Key(EQUATIONS, "Named expressions, for use in the others."),
        "dynamics": Key(EQUATIONS, "One expression for each state."),
        "matrices": Key(section("matrices"), "A and B of a linear model, added to `dynamics`."),
        "coupling": Key(EQUATIONS, "Added for each closed incoming link. May use parent.X."),
        "setpoint": Key(EQUATIONS, "Resting states, inputs and outputs: expressions, or auto."),
        "fault_modes": Key(table(TEXT), "Names for faults, each with the parameter it changes."),
        **_TUNING,
    },
    "matrices": {
        "A": Key(_MATRIX, "A row and a column for each state, in the order of `states`."),
        "B": Key(_MATRIX, "A row for each state, and a column for each input."),
    },
    "parameter": {
        "value": Key(NUMBER, "The nominal value."),
        "tolerance": Key(AMOUNT, "How far the true value may be from it: 0.1, or 5%."),
        "fit": Key(FLAG, "Whether `calibrate` may change it."),
    },
    "state": {
        "limits": Key(LIMITS, "[low, high]. A measured state may lack one or both."),
        "noise": _NOISE,
        "measured": Key(FLAG, "False if it has no sensor."),
        "disturbance": Key(AMOUNT, "Bound on an unknown term added to its equation."),
        "wrap": _WRAP,
    },
    "output": {
        "value": Key(EXPRESSION, "What it reads, in states, inputs, loads and parameters.", True),
        "noise": _NOISE,
        "limits": Key(LIMITS, "[low, high]. It may lack one or both."),
        "wrap": _WRAP,
    },
    "input": {
        "limits": _RANGE,
        "noise": Key(AMOUNT, "Bound on the error of the actuator."),
        "rate": Key(AMOUNT, "The most that the command may change in a second."),
        "delay": Key(either(AMOUNT, section("delay")), "Seconds until a command acts."),
    },
    "delay": {
        "value": Key(AMOUNT, "Seconds until a command acts.", True),
        "fit": Key(FLAG, "Whether `calibrate` may change it."),
    },
    "load": {
        "limits": _RANGE,
        "noise": _NOISE,
        "measured": Key(FLAG, "False if it is unknown within its limits."),
        "rate": Key(AMOUNT, "The most that an unmeasured load changes in a second."),
    },
    "reference": {"limits": _RANGE},
    "table": {
        "x": Key(listed(NUMBER), "The arguments, rising.", True),
        "y": Key(listed(NUMBER), "The values there.", True),
    },
    "controller": {
        "weights": Key(table(AMOUNT), "Cost weights, by state, output or input."),
        "settling_time": Key(AMOUNT, "Seconds for a small step. It chooses the other weights."),
        "horizon": Key(whole(1, MAX_HORIZON), "Samples that the MPC looks ahead."),
        "solver": Key(words("daqp", "osqp"), "The QP solver."),
    },
    "diagnoser": {
        "filters": Key(listed(AMOUNT), "Poles of the residuals' filters, each in [0, 1)."),
        "threshold": Key(words("tight", "published"), "Tight thresholds, or the paper's."),
        "spikes": Key(whole(0, MAX_SPIKES), "So many wild readings in a row are set aside."),
    },
    "subsystem": {
        "model": Key(TEXT, "The name of one of `models`.", True),
        "count": Key(whole(1, MAX_SUBSYSTEMS), "Makes S1 ... SN."),
        "parameters": Key(_PARAMETERS, "Overrides of the model's parameters."),
        "limits": Key(table(LIMITS), "Overrides of the model's limits, by variable."),
        "noise": Key(table(AMOUNT), "Overrides of the model's noise bounds, by variable."),
        "disturbance": Key(table(AMOUNT), "Overrides of the model's disturbances, by state."),
        "initial": Key(table(either(NUMBER, section("draw"))), "Variables at the start."),
        "shares": Key(listed(either(TEXT, section("share"))), "Parents' states it also measures."),
        "probe": Key(table(AMOUNT), "Size of a test signal, by input."),
        "alarm_probe": Key(table(AMOUNT), "The same, only while an alarm's cause is sought."),
        "plugged": Key(FLAG, "False to start unplugged."),
        "on_alarm": _ON_ALARM,
        **_TUNING,
    },
    "draw": {"uniform": Key(pair(NUMBER), "[low, high] of a seeded random draw.", True)},
    "share": {
        "variable": Key(TEXT, "A parent's state, as area1.theta.", True),
        "noise": Key(AMOUNT, "Bound on this sensor's error. The default is the owner's."),
    },
    "link": {
        "between": Key(pair(TEXT), "Two subsystems that act on each other."),
        "from": Key(TEXT, "The parent of a one-way link."),
        "to": Key(TEXT, "The child of a one-way link."),
        "ring": Key(TEXT, "A subsystem with `count`, joined both ways in a ring."),
        "parameters": Key(_PARAMETERS, "Values for the coupling of this link."),
        "permanent": Key(FLAG, "True if no breaker can open it."),
    },
    "event": {
        "at": Key(AMOUNT, "Seconds from the start."),
        "subsystem": Key(TEXT, "The subsystem that it happens to.", True),
        "set": Key(NUMBERS, "Loads and references: new values, or expressions in t."),
        "fault": Key(section("fault"), "What breaks."),
        "repair": Key(either({"const": True}, section("repair")), "Clear faults, ask to plug in."),
        "unplug": Key(SWITCH, "An operator asks to unplug it."),
        "plug": Key(SWITCH, "An operator asks to plug it in."),
    },
    "fault": {
        "stuck": Key(NUMBERS, "The value that an actuator holds, by input."),
        "gain": Key(NUMBERS, "A factor on an actuator, by input."),
        "parameter": Key(NUMBERS, "New true values, by parameter."),
        "add": Key(EQUATIONS, "A term added to an equation, by state. May use t."),
        "bias": Key(NUMBERS, "An offset on a sensor, by state, output, load or shared variable."),
    },
    "repair": {"state": Key(NUMBERS, "States to reset.")},
    "column": {
        "heading": Key(TEXT, "The column's heading."),
        "column": Key(whole(1, 100_000), "The column's place, from 1, for a log without a header."),
        "topic": Key(TEXT, "The topic that holds it in a bag."),
        "field": Key(TEXT, "Its path in that topic's message. Default data."),
        "joint": Key(TEXT, "Its joint's name, if the field is an array by joint."),
        "period": Key(AMOUNT, "Seconds in which a slow sensor renews its reading."),
        "on_change": Key(FLAG, "Whether a command or a load is logged only when it changes."),
        "scale": Key(NUMBER, "value = cell * scale + offset."),
        "offset": Key(NUMBER, "value = cell * scale + offset."),
    },
    **RIG_SECTIONS,
}
