"""Runs a scenario's network, as `pnp-fdc run` does."""

import runpy
from pathlib import Path

# Name, default and description.
ARGUMENTS = (
    ("scenario", None, "A scenario file, or the name of an example"),
    ("out", "", "The folder for the results; needed on the plant's machine"),
    ("seed", "0", "For noise and initial states"),
    ("noise", "uniform", "How noise is drawn within its bounds: uniform, extreme or none"),
    ("lockstep", "false", "Wait for every node, not the clock"),
    ("use_sim_time", "false", "Follow /clock"),
    ("layout", "auto", "How nodes share processes: auto, subsystem, node or direct"),
    ("host", "", "Start only this machine's share of the scenario's 'hosts'"),
    ("discovery", "", "How far DDS looks for nodes: localhost, the default, or subnet"),
    ("recorder", "builtin", "Who writes the bag: builtin or rosbag2"),
)


def generate_launch_description():
    describe = runpy.run_path(str(Path(__file__).with_name("_command.py")))["describe"]
    return describe(__file__, ["run"], ARGUMENTS)
