"""One subsystem's certified laws in one network, by the set of links that are closed."""

from dataclasses import dataclass

from pnp_fdc.control.mpc_tuning import MpcTuning, certified_tuning
from pnp_fdc.control.parent_readings import ParentReadings
from pnp_fdc.control.regulator import Regulator
from pnp_fdc.control.stability import has_designs, stability_of
from pnp_fdc.model.links import less_one
from pnp_fdc.model.local import LocalModel
from pnp_fdc.model.network import Network
from pnp_fdc.synthesis.certificate import Certificate
from pnp_fdc.synthesis.regions import regions_of
from pnp_fdc.synthesis.settling_time import tuned
from pnp_fdc.synthesis.store import Designs

Links = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Law:
    """For these `parents`, and the `model` with its whole limits. `certificate` allows for theirs.

    `tuning` is the nonlinear MPC's, and `far_tuning` takes its place once that saturates an input.
    """

    parents: Links
    model: LocalModel
    certificate: Certificate
    regulator: Regulator
    readings: ParentReadings
    tuning: MpcTuning
    far_tuning: MpcTuning


class Laws:
    """Each is made when it is first asked for, if its design is ready.

    Those of the network `before` this one stand in until then, and stay where they are stronger,
    unless they were made for other equations.
    """

    def __init__(
        self, network: Network, name: str, designs: Designs, before: "Laws | None" = None
    ) -> None:
        self.network, self.designs, self._name = network, designs, name
        self._regions = regions_of(network, designs)
        self._made: dict[Links, Law] = {}
        known = {} if before is None else before.known()
        self._inherited = {links: law for links, law in known.items() if self.suits(law)}

    def suits(self, law: Law) -> bool:
        """Whether it was made for this network's equations and sensors. A fault changes those."""
        old, new = law.model, self.network.wiring(self._name, law.parents).model
        if law.regulator.listens_to and [x.noise for x in old.ports] != [
            x.noise for x in new.ports
        ]:
            return False
        kept = ("perturbed", "parameters", "states", "loads")
        return all(getattr(old, part) == getattr(new, part) for part in kept)

    def known(self) -> dict[Links, Law]:
        return self._inherited | self._made

    def first(self) -> Law:
        """That for the links of the start. It waits for the design."""
        parents = self.network.foreseen(self._name)[0]
        return self._made.setdefault(parents, self._make(parents))

    def usable(self, parents: Links) -> Law | None:
        return self.current(parents) or self._inherited.get(parents)

    def current(self, parents: Links) -> Law | None:
        """None while a parent's description, the regions or the design are still to come."""
        if (
            parents not in self._made
            and set(parents) <= self.network.scenario.incoming[self._name].keys()
            and self._regions.ready()
            and self._is_designed(parents)
        ):
            law, earlier = self._make(parents), self._inherited.get(parents)
            is_weaker = earlier is not None and _is_weaker(law.certificate, earlier.certificate)
            self._made[parents] = earlier if earlier is not None and is_weaker else law
        return self._made.get(parents)

    def has_foreseen(self) -> bool:
        """Whether a parent's loss would find its law. If not, the next missing one is begun."""
        return all(self.current(x) is not None for x in self.network.foreseen(self._name))

    def can_lose_one_of(self, parents: Links) -> bool:
        """Whether the laws for that are ready. Only after a join are they not made at the start."""
        scenario = self.network.scenario
        return not scenario.additions or all(
            self.current(fewer) is not None for fewer in less_one(scenario, self._name, parents)
        )

    def _is_designed(self, parents: Links) -> bool:
        """Without a certificate, its tuning depends on the designs of all on its cycles."""
        if self.designs.find(self._regions.wiring(self._name, parents).model) is None:
            return False
        is_certified = self._regions.certificate(self._name, parents).certified
        return is_certified or has_designs(self._regions, self._name)

    def _make(self, parents: Links) -> Law:
        network, wiring = self.network, self._regions.wiring(self._name, parents)
        solver = network.scenario.subsystems[self._name].controller.solver
        whole, design = tuned(network, self._name, parents), self.designs.get(wiring.model)
        certificate = self._regions.certificate(self._name, parents)
        if certificate.certified:
            tuning = certified_tuning(whole.model, design)
        else:
            tuning = stability_of(self._regions, self._name).detuning.of(whole.model)
        regulator = Regulator(wiring, design, solver, network)
        return Law(
            parents,
            whole.model,
            certificate,
            regulator,
            ParentReadings(network, whole, wiring, regulator.listens_to),
            tuning,
            self._far_tuning(certificate, tuning, whole.model),
        )

    def _far_tuning(
        self, certificate: Certificate, tuning: MpcTuning, model: LocalModel
    ) -> MpcTuning:
        """A law that is made for a small region is stiff, and on a cycle it may swing for good once
        it saturates. The gentlest tuning that the whole cycle is stable with then takes over.
        """
        if not (certificate.certified and certificate.region and model.fed_back):
            return tuning
        found = stability_of(self._regions, self._name, keep_certified=False)
        return found.detuning.of(model) if found.stable else tuning


def _is_weaker(new: Certificate, old: Certificate) -> bool:
    return old.certified and (not new.certified or bool(new.weaker_than(old)))
