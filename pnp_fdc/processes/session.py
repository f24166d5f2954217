"""Everything that is done before a network's processes start: checks, designs and folders."""

import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from pnp_fdc.control.certify import require_certified
from pnp_fdc.errors import InputError
from pnp_fdc.logs.additions import with_joined
from pnp_fdc.model.network import Network
from pnp_fdc.processes import discovery
from pnp_fdc.processes.layout import (
    NAME_FILE,
    RECORDER,
    REPLAY_NAMESPACE,
    SCRATCH_PREFIX,
    Layout,
    Process,
    Session,
    is_crowded,
    members,
    plan,
)
from pnp_fdc.processes.ros_arguments import SIM_TIME, RosArguments
from pnp_fdc.results.folder import claim, save_additions
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.synthesis.store import Designs


@dataclass(frozen=True)
class RunOptions:
    """As the flags of `pnp-fdc run`. Without `bag`, someone else records."""

    out: Path | None
    seed: int = 0
    noise: str = "uniform"
    lockstep: bool = False
    layout: Layout = "auto"
    host: str | None = None
    overwrite: bool = False
    discovery: str | None = None
    bag: bool = True
    use_sim_time: bool = False
    ros: RosArguments = field(default_factory=RosArguments)


def prepare_run(scenario: Scenario, options: RunOptions) -> Session:
    namespace = options.ros.namespace
    use_sim_time = options.use_sim_time or options.ros.uses_sim_time(f"{namespace}/plant")
    if options.lockstep and use_sim_time:
        raise InputError("--lockstep follows no clock. Leave it out, or --use-sim-time.")
    if options.lockstep and scenario.rigs:
        raise InputError("--lockstep: a rig does not wait. Leave it out, or remove 'rig'.")
    discovery.domain()
    processes = plan(scenario, options.layout, options.host)
    has_plant = RECORDER in processes
    if has_plant and options.out is None:
        raise InputError("--out: name a folder for the results.")
    if has_plant:
        discovery.reserve(namespace).close()
    if not scenario.monitor_only:
        own = [name for process in processes for name in process.subsystems]
        require_certified(Network(scenario), Designs(), dict.fromkeys(own))
    flags = ["--seed", str(options.seed), "--noise", options.noise]
    flags += ["--lockstep"] * options.lockstep + ["--no-bag"] * (not options.bag)
    flags += ["--use-sim-time"] * use_sim_time + ["--direct"] * (options.layout == "direct")
    options.ros.warn_of_idle(_parameters(scenario, namespace))
    if has_plant and options.out:
        claim(options.out, scenario, overwrite=options.overwrite)
        flags += ["--out", str(options.out.resolve())]
    return _session(scenario, processes, flags, options.ros, options.discovery)


def replay_scenario(bag: Path, other: str | None) -> Scenario:
    """The bag's own scenario, or another that fits its measurements."""
    # These are slow to import, and a run has no use for them.
    from pnp_fdc.logs.bag_reader import scenario_in, storage_files
    from pnp_fdc.logs.measurements import read_recorded

    storage_files(bag)  # refuses what is no bag
    scenario = with_joined(load_scenario(other), bag) if other else scenario_in(bag)
    read_recorded(bag, scenario)  # refuses one without measurements of these subsystems
    return scenario


def recorded_namespace(bag: Path) -> str:
    """That of the run, for a bag that `replay_scenario` has taken."""
    from pnp_fdc.logs.bag_reader import read_raw
    from pnp_fdc.logs.bag_types import MEASUREMENT

    topics = (topic for topic, type_name, _, _ in read_raw(bag) if type_name == MEASUREMENT)
    return next(topics).rsplit("/", 2)[0]


def prepare_replay(
    scenario: Scenario, out: Path | None, ros: RosArguments, *, overwrite: bool = False
) -> Session:
    """Diagnosers, a supervisor that gives no orders, and a recorder. Nothing can drive a rig."""
    discovery.domain()
    diagnosers = [
        Process(("diagnoser",), process.subsystems)
        for process in members(scenario, list(scenario.subsystems))
    ]
    flags = ["--replay", "--no-bag"]
    ros.warn_of_idle({f"{ros.namespace}{REPLAY_NAMESPACE}/supervisor": [SIM_TIME]})
    if out is not None:
        claim(out, scenario, overwrite=overwrite)
        flags += ["--out", str(out.resolve())]
    processes = [Process(("supervisor",)), RECORDER, *diagnosers]
    return _session(scenario, processes, flags, ros, None)


def _parameters(scenario: Scenario, namespace: str) -> dict[str, list[str]]:
    """By node, those that have an effect. The plant's choice of clock holds for all."""
    subsystems = scenario.subsystems
    references = [
        f"{n}.{x.name}" for n, own in subsystems.items() for x in own.loads if x.reference
    ]
    found = {"plant": [SIM_TIME, *references], "supervisor": ["dwell_time"], "recorder": []}
    found |= {f"{name}/{role}": [] for name in subsystems for role in ("controller", "diagnoser")}
    return {f"{namespace}/{node}": names for node, names in found.items()}


def _session(
    scenario: Scenario,
    processes: list[Process],
    flags: list[str],
    ros: RosArguments,
    asked: str | None,
) -> Session:
    """The processes read a private copy, so editing the file cannot change one that restarts."""
    scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX))
    claim(scratch, scenario)
    save_additions(scratch, scenario)
    (scratch / NAME_FILE).write_bytes(os.fsencode(scenario.name))
    options = [*flags, "--folder", str(scratch), f"--namespace={ros.namespace}"]
    options += ["--crowded"] * is_crowded(processes)
    options += ["--ros-args", *ros.passed, "--"] * bool(ros.passed)
    environment = {discovery.RANGE: discovery.reach(asked), "OPENBLAS_NUM_THREADS": "1"}
    return Session(processes, options, environment, scratch)
