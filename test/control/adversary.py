"""One subsystem's true equations, with parents, noise and all else doing their worst."""

from collections import Counter

import numpy as np
from scipy.integrate import solve_ivp

from plants import scenario_of
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.estimation.estimator import Estimate
from pnp_fdc.model.local import names_of
from pnp_fdc.model.network import Network
from pnp_fdc.model.tape import Tape
from pnp_fdc.signals import NO_GUARANTEE, Measurement
from pnp_fdc.synthesis.store import Designs

PIECES = 4


def column(variables, field):
    return np.array([getattr(variable, field) for variable in variables], dtype=float)


class Adversary:
    """Delays must be whole pieces of a sample. The estimate errs by all that the tube allows."""

    def __init__(self, data, name, seed):
        network, self.random = Network(scenario_of(data)), np.random.default_rng(seed)
        self.name, self.wiring = name, network.wiring(name, network.parents(name))
        model = self.model = self.wiring.model
        design = Designs().get(model)
        assert design.certificate.covers[:3] == ["coupling", "noise", "sampling"]
        self.regulator = Regulator(self.wiring, design, "daqp", network)
        self.radius = design.law.radius
        self.equations = Tape(model.perturbed, names_of((*model.variables, *model.parameters)))
        self.parameters = self.ends(model.parameters, self.signs(len(model.parameters)))
        self.loads = (column(model.loads, "low") + column(model.loads, "high")) / 2
        self.pieces = 1 if model.discrete else PIECES
        self.seconds = model.sample_time / self.pieces
        self.lags = np.ceil(column(model.inputs, "delay") / self.seconds - 1e-6).astype(int)
        self.turn()
        self.ports = self.ends(model.ports, self.sides["ports"])
        self.step, self.statuses, self.closest = 0, Counter(), 1.0
        self.regulator.planner.aim(self.loads)
        self.start_at(self.regulator.planner.target_state)

    def signs(self, size):
        return self.random.choice([-1.0, 1.0], size)

    @staticmethod
    def ends(variables, sides):
        return np.where(sides > 0, column(variables, "high"), column(variables, "low"))

    def turn(self):
        """Half the time all parents pull one way."""
        kinds = ("ports", "states", "loads", "inputs")
        self.sides = {kind: self.signs(len(getattr(self.model, kind))) for kind in kinds}
        if self.random.random() < 0.5:
            self.sides["ports"][:] = self.signs(1)

    def start_at(self, reading):
        self.error = self.radius * self.signs(len(self.radius))
        self.x, model = reading - self.error, self.model
        point = model.point_at(dict(zip(names_of(model.loads), self.loads, strict=True)))
        self.command = [point[name] for name in names_of(model.inputs)]
        if any(self.lags) or np.isfinite(column(model.inputs, "rate")).any():
            self.command = self.regulator.planner.target_input.tolist()
        self.sent = [self.command] * (max(self.lags, default=0) + 1)

    def start_on_the_edge(self):
        planner, reach = self.regulator.planner, self.regulator.certificate.reach
        far = np.ptp(list(reach.values()), axis=1) * self.random.normal(size=len(self.x))
        self.start_at(planner.target_state + 0.97 * planner.reach(far) * far)

    def press(self):
        """From now on the controller desires moves far out, so it rides on its tightened limits."""
        planner, plan = self.regulator.planner, self.regulator.planner.plan
        spans = column(self.model.inputs, "high") - column(self.model.inputs, "low")
        drifts = np.linalg.pinv(planner.move_by_offsets) * spans
        planner.plan = lambda z, _: plan(z, drifts @ (5 * self.sides["inputs"]))

    def measurement(self):
        loads = self.model.loads
        read = self.loads + column(loads, "noise") * self.signs(len(loads)) * (self.step > 0)
        read = np.where(column(loads, "measured"), read, np.nan).tolist()
        state = (self.x + self.error).tolist()
        return Measurement(self.name, self.step, True, (), state, (), read, self.command)

    def heard(self):
        found, ports = {}, self.model.ports
        readings = self.ports + column(ports, "noise") * self.signs(len(ports))
        for (parent, index), value in zip(self.wiring.sources, readings, strict=True):
            blank = Measurement(parent, self.step, True, (), [0.0] * 20, (), (), ())
            found.setdefault(parent, blank).state[index] = value
        return found if self.regulator.listens_to else {}

    def sample(self, *, turning=True):
        model, measurement = self.model, self.measurement()
        estimate = Estimate(list(measurement.state), list(measurement.loads), list(self.radius), [])
        move = self.regulator.move(measurement, self.heard(), estimate)
        assert move.inputs is not None and move.guarantee != NO_GUARANTEE
        slew = column(model.inputs, "rate") * model.sample_time
        assert (np.abs(np.subtract(move.inputs, self.command)) <= slew).all()
        self.command = move.inputs
        self.statuses[move.status] += 1
        noise = column(model.inputs, "noise") * self.signs(len(model.inputs))
        for piece in range(self.pieces):
            if turning and self.random.random() < 0.1 / self.pieces:
                self.turn()
            self.sent.append(self.command)
            due = [self.sent[-1 - lag][i] for i, lag in enumerate(self.lags)]
            applied = np.clip(due + noise, *(column(model.inputs, x) for x in ("low", "high")))
            if piece == 0 and not (self.lags % self.pieces).any():
                self.check_constraints(applied)
            self.advance(applied)
            self.check_limits(np.isin(names_of(model.states), model.watched))
        self.check_limits(slice(None))
        low, high = (column(model.states, side) for side in ("low", "high"))
        nearest = np.minimum(self.x - low, high - self.x)[np.isfinite(high - low)]
        self.closest = min(self.closest, (nearest / (high - low)[np.isfinite(high - low)]).min())
        self.error, self.step = self.radius * self.signs(len(self.radius)), self.step + 1

    def advance(self, applied):
        model, sides = self.model, self.sides
        stride = column(model.ports, "speed") * self.seconds
        stride = stride if self.regulator.listens_to else np.inf
        self.ports += np.clip(self.ends(model.ports, sides["ports"]) - self.ports, -stride, stride)
        hidden = self.ends(model.loads, sides["loads"])
        loads = np.where(column(model.loads, "measured"), self.loads, hidden)
        held = [*applied, *loads, *self.ports, *self.parameters]
        pushed = sides["states"] * column(model.states, "disturbance")

        def rates(_, x):
            return self.equations([*x, *held]) + pushed

        if model.discrete:
            self.x = rates(0, self.x)
        else:
            self.x = solve_ivp(rates, (0, self.seconds), self.x, rtol=1e-8, atol=1e-12).y[:, -1]

    def check_constraints(self, applied):
        names = names_of((*self.model.states, *self.model.inputs))
        point = dict(zip(names, [*self.x, *applied], strict=True))
        for constraint in self.model.constraints:
            assert sum(k * point[v] for v, k in constraint.coefficients) <= constraint.bound

    def check_limits(self, chosen):
        states = self.model.states
        assert ((column(states, "low") <= self.x) & (self.x <= column(states, "high")))[
            chosen
        ].all()


def harass(data, name, seed, steps=60):
    """Starts on the edge of the feasible region. Returns how often each status came."""
    adversary = Adversary(data, name, seed)
    adversary.start_on_the_edge()
    for _ in range(steps):
        adversary.sample()
    return adversary.statuses


def with_uncertainty(data, seed):
    """A random network whose second subsystem declares a random choice of all that it can."""
    random, model, seconds = (
        np.random.default_rng([seed, 7]),
        data["models"]["m1"],
        data["sample_time"],
    )
    per_second = 1.0 if model["discretization"] == "none" else 1 / seconds
    states, last = model["states"], list(model["states"])[-1]
    size = np.ptp(states["x0"]["limits"]) / 2

    def chosen():
        return random.random() < 0.5

    if chosen():
        states["x0"]["disturbance"] = 0.005 * size * per_second
    if chosen():
        model["parameters"] = {"gain": {"value": 1, "tolerance": "2%"}}
        centre = (
            model["setpoint"]["u0"]
            if "loads" not in model
            else np.mean(model["inputs"]["u0"]["limits"])
        )
        scaled = f"({centre} + gain*(u0 - {centre}))"
        model["dynamics"] = {x: text.replace("u0", scaled) for x, text in model["dynamics"].items()}
    if "loads" in model and chosen():
        model["loads"]["d"] = {"limits": [-1, 1], "measured": False}
        data["events"] = [event for event in data["events"] if event["subsystem"] != "s1"]
    if last != "x0" and "limits" in states[last] and chosen():
        states[last] = {"limits": states[last]["limits"], "measured": False}
    for variable in model["inputs"].values():
        span = np.ptp(variable["limits"])
        if chosen():
            variable["delay"] = seconds * int(random.integers(1, 17)) / PIECES
        if chosen():
            variable["rate"] = span * random.uniform(0.05, 0.3) / seconds
        if random.random() < 0.2:
            data["subsystems"]["s1"]["probe"] = dict.fromkeys(
                ["u0"], 0.002 * np.ptp(model["inputs"]["u0"]["limits"])
            )
    return data
