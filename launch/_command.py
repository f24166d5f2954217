"""What the launch files share: their arguments become a `pnp-fdc` command.

`ros2 launch` runs on ROS's own Python, which need not have this package's libraries. So the
command, which runs on the Python that built it, does the rest: it plans and tends the processes.
"""

import os
import sys

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

# Name, default and description.
COMMON = (
    ("overwrite", "false", "Replace earlier results in the folder 'out'"),
    ("namespace", "", "Goes before every name, below any pushed namespace"),
    ("ends_launch", "true", "End the whole launch when this is over"),
)
TRUTH = {"true": True, "1": True, "false": False, "0": False}
# The command bounds its own ending, which includes writing the report.
ENDING_SECONDS = "330"


def describe(path, words, arguments):
    """The first of `arguments` is the command's positional one, and the others are its flags."""
    arguments = (*arguments, *COMMON)

    def start(context):
        given = {name: context.launch_configurations[name] for name, _, _ in arguments}
        for name, default, _ in arguments:
            if default in ("true", "false"):
                if given[name].lower() not in TRUTH:
                    raise RuntimeError(f"{name}: {given[name]!r} is neither true nor false.")
                given[name] = TRUTH[given[name].lower()]
        idle = idle_arguments(path, context, given)
        # A parent launch often pushes the namespace that it also holds as an argument.
        pushed = context.launch_configurations.get("ros_namespace") or ""
        if f"/{pushed}".endswith("/" + given["namespace"].strip("/")):
            given["namespace"] = ""
        first, ends_launch = given.pop(arguments[0][0]), given.pop("ends_launch")
        flags = [flag(name, value) for name, value in given.items() if value]
        command = Node(
            package="pnp_fdc",
            executable="pnp-fdc",
            arguments=[*words, *flags, f"--parent={os.getpid()}", os.path.expanduser(first)],
            output="screen",
            additional_env={"PYTHONUNBUFFERED": "1"},
            sigterm_timeout=ENDING_SECONDS,
            on_exit=lambda event, context: ending(event.returncode, context, ends_launch),
        )
        return [*idle, command]

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=about)
        for name, default, about in arguments
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def flag(name, value):
    option = "--" + name.replace("_", "-")
    return option if value is True else f"{option}={os.path.expanduser(value)}"


def idle_arguments(path, context, known):
    """Warnings for a command line that launches this file itself: no other could use them."""
    if not any(os.path.basename(word) == os.path.basename(path) for word in sys.argv):
        return []
    names = (word.partition(":=")[0] for word in context.argv)
    return [
        LogInfo(msg=f"warning: the argument '{name}' has no effect. See --show-args.")
        for name in names
        if name not in known and not name.startswith("launch-prefix")
    ]


def ending(code, context, ends_launch):
    """An error that is raised here fails the launch. Ctrl-C during a design is no failure."""
    if code and not (context.is_shutdown and code not in (1, 2, 3)):
        raise RuntimeError(f"pnp-fdc ended with code {code}.")
    return [Shutdown(reason="the run is over")] if ends_launch and not context.is_shutdown else []
