"""What becomes of a certificate when a parent is unplugged, with both at their set-points."""

from dataclasses import dataclass, replace

from pnp_fdc.control.regulator import Regulator
from pnp_fdc.model.algebra import substitute
from pnp_fdc.model.equations import constants, read_by
from pnp_fdc.model.equilibrium import solved_setpoint
from pnp_fdc.model.local import LocalModel, mid_loads, names_of
from pnp_fdc.model.network import Wiring
from pnp_fdc.model.safe import safe_inputs
from pnp_fdc.signals import Measurement
from pnp_fdc.synthesis.regions import Regions
from pnp_fdc.synthesis.uncertainty import load_extremes, state_error


@dataclass(frozen=True)
class Loss:
    """`cost` is empty if nothing changes. If `unsafe`, the limits are no longer guaranteed."""

    cost: str = ""
    unsafe: bool = False


def loss_of(regions: Regions, name: str, lost: str) -> Loss:
    network = regions.network
    parents = network.foreseen(name)[0]
    if network.scenario.incoming[name][lost].permanent:
        why = _parent_out_of_range(regions, name, lost)
        return Loss(why and f"their link is permanent, and {why}", unsafe=bool(why))
    rest = tuple(parent for parent in parents if parent != lost)
    after = regions.certificate(name, rest)
    before, wiring = regions.wiring(name, parents).model, regions.wiring(name, rest)
    if obstacle := after.reason or _start_obstacle(regions, before, wiring):
        return Loss(obstacle, unsafe=True)
    costs = [after.weaker_than(regions.certificate(name, parents))]
    law = regions.designs.get(wiring.model).law
    if law and (law.radius < state_error(before, ())).any():
        costs.append("The guarantee pauses until its estimate has narrowed further.")
    return Loss(" ".join(filter(None, costs)))


def _parent_out_of_range(regions: Regions, child: str, parent: str) -> str:
    """How an unplugged parent may leave the ranges that its child relies on."""
    scenario = regions.network.scenario
    links, own = scenario.incoming[parent], scenario.subsystems[parent]
    felt = [variable for _, variable in read_by(scenario, scenario.incoming[child][parent])]
    wiring = regions.wiring(parent, tuple(x for x in links if links[x].permanent))
    before = regions.wiring(parent, regions.network.foreseen(parent)[0]).model
    inputs = names_of(own.inputs)
    # An input that is to hold stays where some set-point had it.
    points = map(before.point_at, (mid_loads(before.loads), *load_extremes(before.loads)))
    choices = (tuple(safe_inputs(scenario, own, [x[u] for u in inputs])) for x in points)
    for values in dict.fromkeys(choices):
        safe = dict(zip(inputs, values, strict=True))
        for variable in wiring.model.inputs:
            if variable.name in felt and not variable.low <= safe[variable.name] <= variable.high:
                return f"the safe value of {parent}'s {variable.name} is outside its region."
        if scenario.moves_unplugged(parent) and set(felt) - safe.keys():
            idle = replace(wiring, model=_with_fixed_inputs(wiring.model, safe))
            if _start_obstacle(regions, before, idle):
                return f"{parent} may leave its limits while it runs on with its safe inputs."
    return ""


def _with_fixed_inputs(model: LocalModel, inputs: dict[str, float]) -> LocalModel:
    """A passive subsystem, whose loads may do anything. No controller reads its sensors."""
    values, states = constants(inputs), names_of(model.states)
    fixed = replace(
        model,
        states=tuple(replace(state, noise=0.0, measured=True) for state in model.states),
        inputs=(),
        loads=tuple(replace(load, measured=False) for load in model.loads),
        equations=tuple(substitute(equation, values) for equation in model.equations),
        perturbed=tuple(substitute(equation, values) for equation in model.perturbed),
        setpoint=model.setpoint[: len(states)],
        auto=tuple(states),
        constraints=(),
        probe=(),
        fed_back=(),
        spikes=0,
        complete=False,
    )
    return replace(fixed, setpoint=solved_setpoint(fixed, model.point))


def _start_obstacle(regions: Regions, before: LocalModel, after: Wiring) -> str:
    """Why the design for `after` cannot take over from the set-point of `before`."""
    regulator = Regulator(after, regions.designs.get(after.model), "daqp")
    for loads in (mid_loads(before.loads), *load_extremes(before.loads)):
        point = before.point_at(loads)
        state = [point[name] for name in names_of(before.states)]
        held = [point[name] for name in names_of(after.model.inputs)]
        resting = Measurement("", 0, True, (), state, (), list(loads.values()), held)
        if obstacle := regulator.obstacle(state, resting.loads, resting):
            return obstacle
    return ""
