"""One subsystem's controller: an estimator, the certified law, and nonlinear MPC outside it.

It follows the links that the plant reports. See docs/method.md, "The hand-over".
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter

from pnp_fdc.control.admission import admission_by_estimate
from pnp_fdc.control.alarm_probe import probed
from pnp_fdc.control.laws import Law, Laws, Links
from pnp_fdc.control.modes import Mode, mode_of
from pnp_fdc.control.mpc_tuning import MpcTuning
from pnp_fdc.control.nonlinear_mpc import NonlinearMpc, Situation, within_reach
from pnp_fdc.control.output_offsets import OutputOffsets
from pnp_fdc.control.parent_readings import Estimates, ParentReadings, believed, parents_within
from pnp_fdc.control.short_way import ShortWay
from pnp_fdc.estimation.estimator import Estimate, Estimator, Knowledge
from pnp_fdc.estimation.held_signals import samples_waited
from pnp_fdc.model.accommodation import is_remodelled, parse_accommodation
from pnp_fdc.model.floats import added
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.signals import (
    GUARANTEE_RENEWED,
    NO_GUARANTEE,
    Assessment,
    Command,
    Measurement,
    Numbers,
    Vector,
)
from pnp_fdc.synthesis.settling_time import tuned
from pnp_fdc.synthesis.store import Designs

Heard = Mapping[str, Measurement]
_NO_ESTIMATES: Estimates = {}


class _Past:
    """What it has seen up to a sample, in service or not.

    `sent` has the commands that may still act, the newest first, and `unread` the states whose
    sensors have given nothing yet.
    """

    def __init__(self, known: Knowledge, sent: list[Numbers], unread: list[int]) -> None:
        self.known, self.sent, self.unread = known, sent, unread
        self.step = known.history[-1].step


class _Standing:
    """Where a step has left the guarantee, under this `law`.

    Its parents were `in_range`. It `is_unbroken` if it has been covered since a certified command.
    It `is_starting` until its first such command: on a rig, and after a fault of its own.
    """

    def __init__(self, law: Law, in_range: bool, is_unbroken: bool, is_starting: bool) -> None:
        self.law, self.in_range = law, in_range
        self.is_unbroken, self.is_starting = is_unbroken, is_starting


class Controller:
    """Call `step` with each measurement while it is to command, and `observe` with all others.

    Both take the latest measurements of the parents in `listens_to` and `overhears`, and the
    latest estimates of those in `relies_on`.
    """

    def __init__(self, network: Network, name: str, designs: Designs) -> None:
        self.name, self.laws = name, Laws(network, name, designs)
        self._estimator = Estimator(network, name)
        self._optional = network.scenario.certificate == "optional"
        law, on_rig = self.laws.first(), name in network.scenario.rig_of
        self._first_certificate = law.certificate
        model = self._model = network.wiring(name, law.parents).model
        sizes = network.scenario.subsystems[name].alarm_probe
        self._alarm_probe = [float(sizes.get(x.name, 0.0)) for x in model.inputs]
        self._can_recover = bool(model.inputs) and network.scenario.moves_unplugged(name)
        self._depth = max([samples_waited(x, model) for x in model.inputs], default=0) + 1
        self._mpcs: dict[
            tuple[Links, LocalModel, MpcTuning], tuple[NonlinearMpc, ParentReadings]
        ] = {}
        self._accommodations: tuple[str, ...] = ()
        self._prepared: Laws | None = None
        self._designs_for = 0  # the alarm whose causes are being designed for: it needs no probe
        self._outdated: Law | None = None
        self._past: _Past | None = None
        self._short_way = ShortWay(network.wiring(name, network.parents(name)).model)
        self._output_offsets = OutputOffsets(model) if model.aims else None
        self._shift = [0.0] * len(model.states)
        self._last_certified = self._last_saturated = -2
        self._standing = _Standing(law, False, False, on_rig)
        stays_accused = network.scenario.reaction(name) != "unplug"
        if model.inputs and (
            self._optional or on_rig or stays_accused or law.certificate.narrowing
        ):
            self._mpc_for(law.parents, self.laws, law)  # now, or its first command would be late

    def swap(self, network: Network) -> None:
        """Go on in the next network. Each law stands until that network's is ready."""
        self._prepared = None
        self._go_on_in(network.accommodating(self.laws.network.accommodations))

    def prepare(self, parents: Links, accommodations: tuple[str, ...]) -> Assessment:
        """Design for the network with these. It is admissible unless that costs its certificate."""
        network = self.laws.network.accommodating(accommodations)
        if self._prepared is None or self._prepared.network is not network:
            self._prepared = Laws(network, self.name, self.laws.designs, self.laws)
        if (law := self._prepared.current(parents)) is None or not self._prepared.has_foreseen():
            self._designs_for = self._past.known.history[-1].accused if self._past else 0
            return Assessment(ready=False)
        self._designs_for = 0
        if self._model.inputs:
            self._mpc_for(parents, self._prepared, law)
        if self._first_certificate.certified and not law.certificate.certified:
            return Assessment(True, False, law.certificate.reason)
        return Assessment(True, True, law.certificate.weaker_than(self._first_certificate))

    @property
    def links(self) -> Links:
        """The parents of the law that it last used."""
        return self._standing.law.parents

    def listens_to(self, parents: Links) -> Links:
        """The parents whose readings of a sample `step` needs while these links are closed."""
        law = self._law_for(parents)
        awaited = law.readings.awaited
        return tuple({*awaited, *law.regulator.listens_to}) if awaited else law.regulator.listens_to

    def overhears(self, parents: Links) -> Links:
        """Further parents whose latest readings it uses, however old they are."""
        return self._law_for(parents).readings.heard

    def relies_on(self, parents: Links) -> Links:
        """The parents whose diagnosers' estimates it needs."""
        return self._law_for(parents).readings.estimated

    def observe(
        self, measurement: Measurement, parents: Heard, estimates: Estimates = _NO_ESTIMATES
    ) -> None:
        """Keep the estimate going while nothing is commanded."""
        self._follow_models(measurement)
        self._past = self._observed(believed(measurement), parents, estimates, in_regions=False)
        self._standing = _Standing(self._standing.law, False, False, self._standing.is_starting)

    def step(
        self, measurement: Measurement, parents: Heard, estimates: Estimates = _NO_ESTIMATES
    ) -> Command:
        """The command for this sample. It is always within the inputs' limits and rates."""
        started, step = perf_counter(), measurement.step
        self._follow_models(measurement)
        before, measurement = self._standing, believed(measurement)
        in_range = before.law.readings.update(step, parents, estimates)
        past = self._observed(measurement, parents, estimates, before.in_range and in_range)
        estimate = self._estimator.estimate(past.known)
        if self._short_way.is_needed:
            measurement, estimate = self._turned(measurement, estimate)
        law = self._next_law(before.law, measurement, estimate)
        if law is not before.law:
            in_range = law.readings.update(step, parents, estimates)
        in_range = in_range and law.parents == measurement.parents
        detour = self._detour(measurement, estimate, law)
        known = None if estimate.is_reading else estimate
        move = law.regulator.move(measurement, parents, known, detour)
        is_faulty = measurement.accused > 0 or law is self._outdated
        is_covered = (
            in_range
            and not is_faulty
            and measurement.plugged
            and law.certificate.certified
            and not measurement.problem
        )
        is_narrowing = move.status == "narrowing" or bool(law.readings.unproven)
        is_starting = before.is_starting or is_faulty
        is_on_its_way = measurement.recovering or is_starting or is_narrowing
        mode = mode_of(
            is_covered=is_covered,
            has_move=move.inputs is not None,
            is_readable=not (measurement.problem or past.unread),
            is_expected=self._optional or is_on_its_way,
        )
        is_certified = mode is Mode.CERTIFIED
        is_unbroken = is_covered and (before.is_unbroken or move.guarantee == GUARANTEE_RENEWED)
        is_starting = is_starting and not is_certified
        self._past, self._standing = past, _Standing(law, in_range, is_unbroken, is_starting)
        is_guaranteed = is_unbroken and not law.certificate.not_covered
        guarantee = move.guarantee if is_guaranteed else NO_GUARANTEE
        if is_certified and move.inputs is not None:
            inputs, status, self._last_certified = move.inputs, move.status, step
        else:
            inputs, status = (
                self._best_effort(past, measurement, estimate, parents, estimates),
                mode.value,
            )
        command = Command(self.name, step, inputs, status, perf_counter() - started, guarantee)
        if law.readings.endangering and law.certificate.certified and not is_faulty:
            command.endangered_by = law.readings.endangering
        return command

    def assess(self, measurement: Measurement, parents: Links) -> Assessment:
        """Whether it may run from this state with these links. Nothing changes."""
        law, past = self.laws.current(parents), self._past
        closes_links = not set(parents) <= set(measurement.parents)
        if law is None or (closes_links and not self.laws.can_lose_one_of(parents)):
            return Assessment(ready=False)
        is_known = past is not None and past.step >= measurement.step - 1
        known = past.known if past is not None and is_known else self._estimator.first(measurement)
        estimate = self._estimator.estimate(known)
        if self._short_way.is_needed:
            loads = law.regulator.model.loads
            measurement, estimate, _ = self._short_way.shown(measurement, estimate, loads)
        found = self._admission(law, measurement, estimate, self._optional)
        if found.admissible and not found.reason:
            return Assessment(True, True, law.certificate.weaker_than(self._first_certificate))
        return found

    def _turned(self, measurement: Measurement, estimate: Estimate) -> tuple[Measurement, Estimate]:
        """As the laws are to take them, so that they steer the short way."""
        regulator = self._standing.law.regulator
        loads = regulator.model.loads
        measurement, estimate, shift = self._short_way.shown(measurement, estimate, loads)
        if shift != self._shift:
            regulator.turn(self._short_way.in_references(added(shift, self._shift, -1.0)))
            self._shift = shift
            for mpc, _ in self._mpcs.values():
                mpc.interrupt()
        return measurement, estimate

    def _detour(self, measurement: Measurement, estimate: Estimate, law: Law) -> Vector | None:
        """An estimate that is too wide for the law says nothing of the outputs' offsets."""
        if (offsets := self._output_offsets) is None:
            return None
        if law.regulator.planner is None or law.regulator.is_narrow(estimate.radius):
            offsets.update(measurement, estimate)
        return offsets.detour

    def _follow_models(self, measurement: Measurement) -> None:
        """Go on in the network with the plant's accommodations, if one is its own or a parent's."""
        texts, network = measurement.accommodations, self.laws.network
        if texts == self._accommodations:
            return
        self._accommodations, near = texts, (self.name, *network.parents(self.name))
        if any(parse_accommodation(x).subsystem in near for x in (*texts, *network.accommodations)):
            self._go_on_in(network.accommodating(texts))

    def _go_on_in(self, network: Network) -> None:
        prepared, standing = self._prepared, self._standing
        if prepared is None or prepared.network is not network:
            prepared = Laws(network, self.name, self.laws.designs, self.laws)
        self.laws, self._prepared, self._estimator = prepared, None, Estimator(network, self.name)
        if not prepared.suits(standing.law):
            self._outdated = standing.law
            if self._output_offsets:
                self._output_offsets = OutputOffsets(network.wiring(self.name, ()).model)
            self._standing = _Standing(standing.law, False, False, True)
            self._mpcs = {
                key: found
                for key, found in self._mpcs.items()
                if key[1] == tuned(network, self.name, key[0]).model
            }

    def _observed(
        self, measurement: Measurement, parents: Heard, estimates: Estimates, in_regions: bool
    ) -> _Past:
        """`in_regions` says that the parents were shown to keep to theirs, at both ends."""
        past, step = self._past, measurement.step
        known: Knowledge | None
        if past is None:
            known, sent = self._estimator.first(measurement), [measurement.command] * self._depth
            unread = [index for index, state in enumerate(self._model.states) if state.measured]
        else:  # in a gap, the last command is taken to have been in force
            new = [measurement.command] * min(max(step - past.step, 1), self._depth)
            sent, unread = (new + past.sent)[: self._depth], past.unread
            if is_remodelled(past.known.history[-1], measurement):
                known = self._estimator.first(measurement)
            elif (known := self._estimator.read(past.known, measurement)) is None:
                links, law = past.known.history[-1].parents, self._standing.law
                is_shown = in_regions and links == law.parents and step == past.step + 1
                regions = law.readings.regions if is_shown else None
                wiring = self.laws.network.wiring(self.name, links)
                ports = parents_within(wiring, parents, estimates, regions)
                known = self._estimator.update(past.known, measurement, ports)
        if unread:
            unread = [index for index in unread if not math.isfinite(measurement.state[index])]
        return _Past(known, sent, unread)

    def _law_for(self, parents: Links) -> Law:
        return self.laws.usable(parents) or self._standing.law

    def _next_law(self, law: Law, measurement: Measurement, estimate: Estimate) -> Law:
        """That for the closed links. One that a join has made anew waits until it is feasible."""
        new = self._law_for(measurement.parents) if measurement.plugged else law
        if new is law:
            return law
        is_same_model = law is not self._outdated
        may_wait = new.parents == law.parents and law.certificate.certified and is_same_model
        if may_wait and not self._admission(new, measurement, estimate, False).admissible:
            return law
        new.regulator.resume(law.regulator, is_same_model=is_same_model)
        return new

    def _admission(
        self, law: Law, measurement: Measurement, estimate: Estimate, optional: bool
    ) -> Assessment:
        if law is not self._standing.law:
            present = self._standing.law
            law.regulator.resume(present.regulator, is_same_model=present is not self._outdated)
        return admission_by_estimate(
            law.regulator,
            law.certificate,
            measurement,
            estimate,
            optional=optional,
            can_wait=self._can_recover and not measurement.plugged,
        )

    def _best_effort(
        self,
        past: _Past,
        measurement: Measurement,
        estimate: Estimate,
        parents: Heard,
        estimates: Estimates,
    ) -> list[float]:
        """The nonlinear MPC's inputs. Until each sensor has been read, the command stays."""
        if past.unread or not self._model.inputs:
            return within_reach(self._model, measurement.command, measurement.command)
        known = self.laws.network.scenario.incoming[self.name]
        law, links = self._standing.law, tuple(x for x in measurement.parents if x in known)
        mpc, readings = self._mpc_for(links, self.laws, law)
        readings.update(past.step, parents, estimates)
        if self._last_certified == past.step - 1 and readings is law.readings:
            mpc.resume(*law.regulator.assumed())
        rests = readings.rests(parents)
        state, radius, loads = estimate.state, estimate.radius, estimate.loads
        is_narrow = estimate.is_reading or law.regulator.is_narrow(radius)
        inputs = mpc.step(
            Situation(
                past.step,
                state,
                radius,
                loads,
                readings.values,
                rests,
                past.sent,
                is_narrow,
                measurement.ahead,
                self._output_offsets.detour if self._output_offsets else None,
            )
        )
        if mpc.is_saturated:
            self._last_saturated = past.step
        if measurement.accused not in (0, self._designs_for) and any(self._alarm_probe):
            inputs = probed(inputs, self._alarm_probe, past.step - measurement.accused)
            return within_reach(self._model, inputs, measurement.command)
        return inputs

    def _mpc_for(self, parents: Links, laws: Laws, law: Law) -> tuple[NonlinearMpc, ParentReadings]:
        """Until the law for these links and this model is ready, the last one lends its weights."""
        whole = tuned(laws.network, self.name, parents)
        is_own = parents == law.parents and law is not self._outdated
        tuning = law.far_tuning if self._last_saturated > self._last_certified else law.tuning
        if not is_own:
            tuning = replace(tuning, feedback=())
        if (key := (parents, whole.model, tuning)) not in self._mpcs:
            readings = law.readings if is_own else ParentReadings(laws.network, whole, whole)
            self._mpcs[key] = NonlinearMpc(whole.model, tuning), readings
        return self._mpcs[key]
