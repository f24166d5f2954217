"""Plays a bag into live diagnosers with `ros2 bag play`. Everything runs under /replay."""

from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from pnp_fdc.cli.options import keep_source, number
from pnp_fdc.logs.bag_reader import storage_files
from pnp_fdc.processes.layout import Process
from pnp_fdc.processes.rosbag import play_command, require_rosbag
from pnp_fdc.processes.session import prepare_replay, replay_scenario
from pnp_fdc.ros.launch_actions import Actions, Arguments

# Name, default and description.
ARGUMENTS = (
    ("bag", None, "A bag, or the results folder that holds it"),
    ("scenario", "", "A file with other settings than the recorded ones"),
    ("rate", "1", "Times real time"),
    ("start_offset", "0", "Seconds to skip, from the bag's first message"),
    ("loop", "false", "Start again at the end, until Ctrl-C"),
    ("out", "", "A folder for the results"),
    ("overwrite", "false", "Replace earlier results in that folder"),
)


def start(context: Any) -> list[Any]:
    given = Arguments(context)
    bag, overwrite = Path(given.text("bag")).expanduser(), given.flag("overwrite")
    out = Path(given.text("out")).expanduser() if given.text("out") else None
    scenario = replay_scenario(bag, given.text("scenario") or None)
    keep_source(bag, out, overwrite=overwrite)
    first = storage_files(bag)[0].resolve()
    command = play_command(
        first.parent if first.with_name("metadata.yaml").exists() else first,
        scenario,
        rate=given.number("rate", number(float, 0, strictly=True)),
        start=given.number("start_offset", number(float, 0)),
        loop=given.flag("loop"),
    )
    require_rosbag("use 'pnp-fdc replay'")
    actions = Actions(prepare_replay(scenario, out, overwrite=overwrite))
    player = actions.tool("rosbag2_player", command, ends_launch=True)
    return [*actions.processes(), actions.process(Process(("ready",)), then=[player])]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, default, about in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
