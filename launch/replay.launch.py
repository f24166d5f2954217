"""Plays a bag into live diagnosers, as `pnp-fdc replay` does. Everything runs under `replay`."""

import runpy
from pathlib import Path

# Name, default and description.
ARGUMENTS = (
    ("bag", None, "A bag, or the results folder that holds it"),
    ("scenario", "", "A file with other settings than the recorded ones"),
    ("rate", "1", "Times real time"),
    ("start_offset", "0", "Seconds to skip"),
    ("loop", "false", "Start again at the end, until Ctrl-C"),
    ("out", "", "A folder for the results"),
    ("player", "rosbag2", "Who plays the bag: rosbag2 or builtin"),
)


def generate_launch_description():
    describe = runpy.run_path(str(Path(__file__).with_name("_command.py")))["describe"]
    return describe(__file__, ["replay"], ARGUMENTS)
