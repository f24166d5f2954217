"""All diagnosers of a network in one process, with their messages handed round."""

from collections.abc import Mapping

from pnp_fdc.diagnosis.diagnoser import Diagnoser
from pnp_fdc.diagnosis.exchange import Exchange
from pnp_fdc.model.links import newcomers
from pnp_fdc.model.network import Network
from pnp_fdc.signals import Measurement, Verdict


class DiagnoserNetwork:
    """`readings` has the first message that each diagnoser sent in the last sample."""

    def __init__(self, network: Network) -> None:
        self.diagnosers: dict[str, Diagnoser] = {}
        self.readings: dict[str, Exchange] = {}
        self._listeners: dict[str, list[Diagnoser]] = {}
        self.swap(network)

    def swap(self, network: Network) -> None:
        """Go on in a network with more subsystems. Only their neighbours are touched."""
        new, neighbours = newcomers(network.scenario, self.diagnosers)
        for name in neighbours:
            self.diagnosers[name].swap(network)
        self.diagnosers |= {name: Diagnoser(network, name) for name in new}
        for name in (*neighbours, *new):
            members = self.diagnosers[name].procedure.consensus.members
            listeners = dict.fromkeys((*network.scenario.children[name], *members))
            self._listeners[name] = [self.diagnosers[other] for other in listeners]

    def judge(self, measurements: Mapping[str, Measurement]) -> dict[str, Verdict]:
        """One sample. A subsystem without a measurement is simply not heard."""
        verdicts, talking, said = {}, [], []
        for name, measurement in measurements.items():
            diagnoser = self.diagnosers[name]
            for owner in diagnoser.procedure.listens_to:
                if owner in measurements:
                    diagnoser.hear(measurements[owner])
            said += diagnoser.begin(measurement)
            talking.append(diagnoser)
        self.readings = {x.subsystem: x for x in said if isinstance(x, Exchange)}
        while said:
            for message in said:
                if isinstance(message, Verdict):
                    verdicts[message.subsystem] = message
                else:
                    for listener in self._listeners[message.subsystem]:
                        listener.hear(message)
            talking = [diagnoser for diagnoser in talking if diagnoser.waiting]
            said = [message for diagnoser in talking for message in diagnoser.proceed()]
            if talking and not said:
                earliest = min(diagnoser.round for diagnoser in talking)
                stuck = [diagnoser for diagnoser in talking if diagnoser.round == earliest]
                said = [message for one in stuck for message in one.proceed(give_up=True)]
        for verdict in verdicts.values():
            for name in verdict.accused:
                self.diagnosers[name].overhear(verdict)
        return verdicts
