"""Runs a scenario's network: the same processes as `pnp-fdc run`."""

from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from pnp_fdc.cli.options import number
from pnp_fdc.processes.layout import LAYOUTS, PLANT
from pnp_fdc.processes.rosbag import record_command, require_rosbag
from pnp_fdc.processes.session import RunOptions, prepare_run
from pnp_fdc.ros.launch_actions import Actions, Arguments
from pnp_fdc.scenario import load_scenario
from pnp_fdc.signals import NOISES

# Name, default, description, and the values allowed.
ARGUMENTS = (
    ("scenario", None, "A scenario file, or the name of an example", None),
    ("out", "", "The folder for the results; needed on the plant's machine", None),
    ("overwrite", "false", "Replace earlier results in that folder", None),
    ("seed", "0", "For noise and initial states", None),
    ("noise", "uniform", "How noise is drawn within its declared bounds", NOISES),
    ("lockstep", "false", "Wait for every node, not the clock", None),
    ("layout", "auto", "One process for each core, each subsystem or each node", LAYOUTS),
    ("host", "", "Start only this machine's share of the scenario's 'hosts'", None),
    ("discovery", "", "How far DDS looks for nodes: localhost, the default, or subnet", None),
    ("recorder", "builtin", "Who writes the bag", ("builtin", "rosbag2")),
)


def start(context: Any) -> list[Any]:
    given = Arguments(context)
    options = RunOptions(
        out=Path(given.text("out")).expanduser() if given.text("out") else None,
        seed=int(given.number("seed", number(int, 0))),
        noise=given.text("noise"),
        lockstep=given.flag("lockstep"),
        layout=next(layout for layout in LAYOUTS if layout == given.text("layout")),
        host=given.text("host") or None,
        overwrite=given.flag("overwrite"),
        discovery=given.text("discovery").lower() or None,
        bag=given.text("recorder") == "builtin",
    )
    if not options.bag:
        require_rosbag("leave out recorder:=rosbag2")
    session = prepare_run(load_scenario(given.text("scenario")), options)
    actions = Actions(session)
    started = actions.processes()
    if options.out and not options.bag and PLANT in session.processes:
        command = record_command(options.out / "bag")
        started.append(actions.tool("rosbag2_recorder", command, ends_launch=False))
    return started


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about, choices=choices)
        for name, default, about, choices in ARGUMENTS
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
