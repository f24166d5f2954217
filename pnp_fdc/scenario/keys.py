"""Every key of a scenario file. The loader and the JSON Schema both read this table."""

from __future__ import annotations

from typing import Any, NamedTuple

from pnp_fdc.scenario.rig import TYPES

Shape = dict[str, Any]

MAX_SUBSYSTEMS = 100_000
MAX_HORIZON = 1_000


class Key(NamedTuple):
    shape: Shape
    help: str
    required: bool = False


def section(name: str) -> Shape:
    return {"$ref": f"#/definitions/{name}"}


def table(values: Shape) -> Shape:
    return {"type": ["object", "null"], "additionalProperties": values}


def either(*shapes: Shape) -> Shape:
    return {"anyOf": list(shapes)}


def listed(values: Shape) -> Shape:
    return either(values, {"type": ["array", "null"], "items": values})


def pair(values: Shape) -> Shape:
    return {"type": "array", "items": values, "minItems": 2, "maxItems": 2}


def words(*choices: str) -> Shape:
    return {"enum": list(choices)}


def whole(low: int, high: int) -> Shape:
    return {"type": "integer", "minimum": low, "maximum": high}


TEXT: Shape = {"type": "string"}
FLAG: Shape = {"type": "boolean"}
NUMBER: Shape = {"type": ["number", "string"]}  # text, for arithmetic such as pi/2
AMOUNT: Shape = {**NUMBER, "minimum": 0}
NUMBERS = table(NUMBER)
EQUATIONS = table({"type": ["string", "number", "boolean", "null"]})
LIMITS = either(pair({"type": ["number", "string", "null"]}), {"type": "null"})
SWITCH = either({"const": True}, {"type": ["object", "null"], "maxProperties": 0})

_FORMAT = Key({"const": 1}, "The version of this file format: 1.")
_MODELS = Key(table(section("model")), "Equations and limits, by model name.")
_SUBSYSTEMS = Key(table(section("subsystem")), "The parts of the network, by name.", True)
_LINKS = Key(listed(section("link")), "Which subsystems act on which.")
_TYPE = Key(words(*TYPES), f"How a number is packed: {', '.join(TYPES)}.")
_TUNING = {
    "constraints": Key(listed(TEXT), "Linear limits on states and inputs: a + 2*b <= 1."),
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
        "parameters": Key(NUMBERS, "Defaults, which subsystems and links override."),
        "states": Key(table(section("variable")), "The measured states, by name.", True),
        "inputs": Key(table(section("variable")), "What the controller commands, by name.", True),
        "loads": Key(table(section("variable")), "Measured outside signals, by name."),
        "dynamics": Key(EQUATIONS, "One expression for each state.", True),
        "coupling": Key(EQUATIONS, "Added for each closed incoming link. May use parent.X."),
        "setpoint": Key(EQUATIONS, "Equilibrium states and inputs, from parameters and loads."),
        **_TUNING,
    },
    "variable": {
        "limits": Key(LIMITS, "[low, high]. Only states may lack one or both."),
        "noise": Key(AMOUNT, "Bound on the error of the sensor, or of the actuator."),
    },
    "controller": {
        "weights": Key(table(AMOUNT), "Cost weights, by state or input."),
        "horizon": Key(whole(1, MAX_HORIZON), "Samples that the MPC looks ahead."),
        "solver": Key(words("daqp", "osqp"), "The QP solver."),
    },
    "diagnoser": {
        "filters": Key(listed(AMOUNT), "Poles of the estimator's filters, each in [0, 1)."),
        "threshold": Key(words("tight", "published"), "Tight thresholds, or the paper's."),
    },
    "subsystem": {
        "model": Key(TEXT, "The name of one of `models`.", True),
        "count": Key(whole(1, MAX_SUBSYSTEMS), "Makes S1 ... SN."),
        "parameters": Key(NUMBERS, "Overrides of the model's parameters."),
        "limits": Key(table(LIMITS), "Overrides of the model's limits, by variable."),
        "noise": Key(table(AMOUNT), "Overrides of the model's noise bounds, by variable."),
        "initial": Key(table(either(NUMBER, section("draw"))), "States and loads at the start."),
        "shares": Key(listed(either(TEXT, section("share"))), "Parents' states it also measures."),
        "probe": Key(table(AMOUNT), "Size of a test signal, by input."),
        "plugged": Key(FLAG, "False to start unplugged."),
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
        "parameters": Key(NUMBERS, "Values for the coupling of this link."),
    },
    "event": {
        "at": Key(AMOUNT, "Seconds from the start."),
        "subsystem": Key(TEXT, "The subsystem that it happens to.", True),
        "set": Key(NUMBERS, "New values of loads."),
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
        "bias": Key(NUMBERS, "An offset on a sensor, by state, load or shared variable."),
    },
    "repair": {"state": Key(NUMBERS, "States to reset.")},
    "rig": {
        "protocol": Key(words("ros", "udp", "modbus"), "One of ros, udp and modbus.", True),
        "subsystems": Key(listed(TEXT), "The subsystems that it serves. The default is all."),
        "delay": Key(AMOUNT, "Worst seconds from sending a command until it acts."),
        "breaker_delay": Key(AMOUNT, "The same for a breaker. The default is `delay`."),
        "age": Key(AMOUNT, "Worst seconds from taking a reading until it arrives."),
        "period": Key(AMOUNT, "Seconds between Modbus polls, and the emulator's readings."),
        "timeout": Key(AMOUNT, "Seconds of silence after which outputs go to `safe`."),
        "safe": Key(table(either(NUMBER, FLAG)), "Outputs on silence or shutdown. Default 0."),
        "breaker_feedback": Key(FLAG, "Add each breaker's position to the default `read`."),
        "handshake": Key(FLAG, "Add counter, echo and sequence to the default maps."),
        "read": Key(listed(either(TEXT, section("channel"))), "The channels from the rig."),
        "write": Key(listed(either(TEXT, section("channel"))), "The channels to the rig."),
        "scale": Key(NUMBERS, "What one raw unit is worth, by variable."),
        "offset": Key(NUMBERS, "What raw zero is worth, by variable."),
        "message": Key(TEXT, "ros: Float64MultiArray (default) or JointState."),
        "read_topic": Key(TEXT, "ros: the rig publishes here. Default /rig/readings."),
        "write_topic": Key(TEXT, "ros: the rig listens here. Default /rig/commands."),
        "address": Key(TEXT, "The rig's HOST:PORT."),
        "listen": Key({"type": ["string", "integer"]}, "The PORT or HOST:PORT for readings."),
        "source": Key(TEXT, "udp: HOST or HOST:PORT that readings come from. Default `address`."),
        "type": _TYPE,
        "byte_order": Key(words("big", "little"), "The order of bytes: big or little."),
        "read_size": Key(whole(1, 65_507), "udp: bytes in a reading, if more than `read` needs."),
        "word_order": Key(words("big", "little"), "big if the high word is first, else little."),
        "unit": Key(whole(0, 255), "modbus: the device's identifier. Default 1."),
        "read_table": Key(words("input", "holding"), "modbus: the registers to read."),
        "read_start": Key(whole(0, 65_535), "modbus: the first register of `read`, from 0."),
        "write_start": Key(whole(0, 65_535), "modbus: the first register of `write`, from 0."),
    },
    "channel": {
        "variable": Key(TEXT, "S.X, S.OWNER.X, S.plugged, counter, echo or sequence.", True),
        "at": Key(whole(0, 65_535), "Index, byte offset or register. Default: after the last."),
        "type": _TYPE,
        "scale": Key(NUMBER, "value = raw * scale + offset."),
        "offset": Key(NUMBER, "value = raw * scale + offset."),
        "joint": Key(TEXT, "JointState: the joint's name. The default is the variable."),
        "field": Key(words("position", "velocity", "effort"), "JointState: the array."),
    },
}
