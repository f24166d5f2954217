import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.processes.ros_arguments import joined, split

DECLARED = {"/left/plant": ["use_sim_time", "tank.target"], "/left/supervisor": ["dwell_time"]}
FILE = """
/**:
  ros__parameters: {use_sim_time: True}
left:
  plant:
    ros__parameters:
      tank: {target: 1e-3, taget: 1}
/supervisor:
  ros__parameters: {dwell_time: 2}
/camera:
  ros__parameters: {exposure: 3}
"""


def test_namespace_is_taken_out_and_the_rest_goes_to_ros():
    line = (
        "run a --ros-args -r __ns:=/left -r __node:=x -r odom:=wheels --log-level warn -- --seed 1"
    )
    own, ros = split(line.split())
    assert (own, ros.namespace) == (["run", "a", "--seed", "1"], "/left")
    assert ros.passed == ["-r", "odom:=wheels", "--log-level", "warn"]
    assert joined(ros.namespace, "rig/") == "/left/rig"
    assert joined("/", "") == ""


def test_each_idle_parameter_gets_one_warning(tmp_path, capsys):
    (tmp_path / "lab.yaml").write_text(FILE)
    words = ["--params-file", str(tmp_path / "lab.yaml"), "-p", "dwell_time:=1", "-r", "__node:=x"]
    _, ros = split(["--ros-args", *words])
    assert ros.uses_sim_time("/left/plant")
    ros.warn_of_idle(DECLARED)
    misspelt, misplaced, renamed = capsys.readouterr().err.splitlines()
    assert "'tank.taget' has no effect" in misspelt
    assert "of /supervisor has no effect. Give it to /left/supervisor." in misplaced
    assert "'__node:=x' has no effect" in renamed


def test_the_last_word_on_the_clock_counts():
    _, ros = split(["--ros-args", "-p", "use_sim_time:=true", "-p", "plant:use_sim_time:=false"])
    assert (ros.uses_sim_time("/plant"), ros.uses_sim_time("/left/plant")) == (False, True)


@pytest.mark.parametrize(
    "words",
    [
        "-p",
        "-p dwell_time=1",
        "--out x",
        "-r __ns:=/1st",
        "-r __ns:=/a__b",
        "--params-file nowhere",
    ],
)
def test_bad_ros_arguments_are_bad_input(words):
    with pytest.raises(InputError):
        split(["--ros-args", *words.split()])
