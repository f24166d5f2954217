"""Everything that is done before a network's processes start: checks, designs and folders."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from pnp_fdc.control.certify import require_certified
from pnp_fdc.errors import InputError
from pnp_fdc.model.network import Network
from pnp_fdc.processes import discovery
from pnp_fdc.processes.layout import (
    LAYOUTS,
    PLANT,
    RECORDER,
    SCRATCH_PREFIX,
    Layout,
    Process,
    Session,
    members,
    plan,
)
from pnp_fdc.results.folder import claim, save_additions
from pnp_fdc.scenario import Scenario, load_scenario
from pnp_fdc.signals import NOISES
from pnp_fdc.synthesis.store import Designs

RANGES = ("localhost", "subnet")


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


def prepare_run(scenario: Scenario, options: RunOptions) -> Session:
    for name, allowed in (("noise", NOISES), ("layout", LAYOUTS), ("discovery", (*RANGES, None))):
        if (value := getattr(options, name)) not in allowed:
            raise InputError(f"{name}: {value!r} is none of {', '.join(filter(None, allowed))}.")
    if options.lockstep and scenario.rigs:
        raise InputError("--lockstep: a rig does not wait. Leave it out, or remove 'rig'.")
    discovery.domain()
    processes = plan(scenario, options.layout, options.host)
    has_plant = PLANT in processes
    if has_plant and options.out is None:
        raise InputError("--out: name a folder for the results.")
    if has_plant:
        discovery.reserve_domain().close()
    if not scenario.monitor_only:
        own = [name for process in processes for name in process.subsystems]
        require_certified(Network(scenario), Designs(), dict.fromkeys(own))
    flags = ["--seed", str(options.seed), "--noise", options.noise]
    flags += ["--lockstep"] * options.lockstep + ["--no-bag"] * (not options.bag)
    if has_plant and options.out:
        claim(options.out, scenario, overwrite=options.overwrite)
        flags += ["--out", str(options.out.resolve())]
    return _session(scenario, processes, flags, options.discovery)


def replay_scenario(bag: Path, other: str | None) -> Scenario:
    """The bag's own scenario, or another that fits its measurements."""
    # These are slow to import, and a run has no use for them.
    from pnp_fdc.logs.bag_reader import scenario_in, storage_files
    from pnp_fdc.logs.measurements import read_log

    storage_files(bag)  # refuses what is no bag
    scenario = load_scenario(other) if other else scenario_in(bag)
    if next(read_log(bag, scenario), None) is None:
        raise InputError(f"{bag}: it holds no measurements of this scenario's subsystems.")
    return scenario


def prepare_replay(scenario: Scenario, out: Path | None, *, overwrite: bool = False) -> Session:
    """Diagnosers, a supervisor that gives no orders, and a recorder. Nothing can drive a rig."""
    discovery.domain()
    diagnosers = [
        Process(("diagnoser",), process.subsystems)
        for process in members(scenario, list(scenario.subsystems))
    ]
    flags = ["--replay", "--no-bag"]
    if out is not None:
        claim(out, scenario, overwrite=overwrite)
        flags += ["--out", str(out.resolve())]
    processes = [Process(("supervisor",)), RECORDER, *diagnosers]
    return _session(scenario, processes, flags, None)


def _session(
    scenario: Scenario, processes: list[Process], flags: list[str], asked: str | None
) -> Session:
    """The processes read a private copy, so editing the file cannot change one that restarts."""
    scratch = Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX))
    claim(scratch, scenario)
    save_additions(scratch, scenario)
    environment = discovery.environment(scratch, len(processes), asked)
    return Session(processes, [*flags, "--folder", str(scratch)], environment, scratch)
