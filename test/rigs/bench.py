"""A bridge and an emulator joined by a simulated wire, on a clock that the test owns."""

import heapq
import itertools
import random
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from pnp_fdc.plant.simulator import Sample
from pnp_fdc.rigs.bridge import Bridge
from pnp_fdc.rigs.clock import Clock
from pnp_fdc.rigs.emulator import Emulator
from pnp_fdc.rigs.transport import Arrival, Receipt
from pnp_fdc.scenario import Scenario, load_scenario, parse_scenario, template
from pnp_fdc.signals import Command, Noise


def tanks(rig: str, events: str = "") -> Scenario:
    """The starting file with this rig, and these events in place of its own."""
    return parse_scenario(f"{template().partition('events:')[0]}{events}\nrig: {rig}\n")


def ring_text(rig: str, noise: float = 0.1, duration: float = 5) -> str:
    """The paper's story on five oscillators: osc3 jams at 2.5 s and is repaired at 3.5 s."""
    text = load_scenario("vdp_ring").text.replace("count: 20", "count: 5").replace("osc11", "osc3")
    text = text.replace("noise: 0.1", f"noise: {noise}")
    return text.replace("duration: 12", f"duration: {duration}") + f"rig: {rig}\n"


class BenchClock(Clock):
    def __init__(self, bench: "Bench") -> None:
        self.bench, self.offset = bench, 0.0

    def now(self) -> float:
        return self.bench.now + self.offset

    def jump_back(self, seconds: float) -> None:
        self.offset -= seconds
        self.jumps += 1


class Bench:
    """It is the bridge's transport. `lateness` and `loss` are shares of a sample and of frames.

    `tamper` may change a reading's raw numbers, or remove some. `deaf` loses all commands.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        noise: Noise = "none",
        lateness: float = 0.0,
        loss: float = 0.0,
    ) -> None:
        self.scenario, self.rig = scenario, scenario.rigs[0]
        self.now, self.lateness, self.loss = 100.0, lateness, loss
        self.cut = self.deaf = False
        self.failure, self.acknowledges = None, False
        self.clock = BenchClock(self)
        self.tamper: Callable[[dict[str, float]], object] = lambda raw: None
        self.sent: list[dict[str, float]] = []
        self.dropped: Counter[str] = Counter()
        self.emulator = Emulator(scenario, seed, noise)
        self._random = random.Random(seed)
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._turn = itertools.count()
        self._arrivals: list[Arrival] = []
        self._receipts: list[Receipt] = []
        self.tick = self.now
        self.bridge = Bridge(scenario, seed, noise, lambda rig: self, self.clock)
        if scenario.monitor_only:
            self.emulator.start(self.now)
        self._read()

    def wait(self, seconds: float) -> None:
        until = self.now + max(seconds, 0.0)
        while self._agenda and self._agenda[0][0] <= until:
            self.now, _, act = heapq.heappop(self._agenda)
            act()
        self.now = until

    def wait_for_tick(self) -> None:
        self.tick += self.scenario.sample_time
        late = self._random.random() ** 3 * self.lateness * self.scenario.sample_time
        self.wait(self.tick + late - self.now)

    def step(self, value: float | None = 0.25, silent: Sequence[str] = ()) -> Sample:
        """One sample, in which all but the `silent` controllers command this value."""
        self.wait_for_tick()
        sample = self.bridge.sample()
        for name, measurement in sample.measurements.items():
            if value is not None and name not in silent:
                inputs = [value] * len(measurement.command)
                self.bridge.command(Command(name, self.bridge.step, inputs, "optimal"))
        self.record = self.bridge.advance()
        return sample

    def run(self, steps: int, value: float | None = 0.25, silent: Sequence[str] = ()) -> Sample:
        return [self.step(value, silent) for _ in range(steps)][-1]

    def receive(self) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def send(self, sequence: int, raw: Sequence[float], untouched: object = ()) -> None:
        self.sent.append({c.label: x for c, x in zip(self.rig.write, raw, strict=True)})
        self.wait(self._random.random() ** 3 * self.lateness * self.scenario.sample_time / 4)
        if self._passes() and not self.deaf:
            self.emulator.take(self.rig, raw, self.now)
        self._receipts.append(Receipt(sequence, self.clock.now()))

    def read_back(self) -> dict[int, float]:
        return {}

    def receipts(self) -> list[Receipt]:
        receipts, self._receipts = self._receipts, []
        return receipts

    def close(self) -> str:
        self.cut = True
        return ""

    def _passes(self) -> bool:
        return not self.cut and self._random.random() >= self.loss

    def _plan(self, seconds: float, act: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (self.now + seconds, next(self._turn), act))

    def _read(self) -> None:
        labels = (channel.label for channel in self.rig.read)
        raw = dict(zip(labels, self.emulator.read(self.rig, self.now), strict=True))
        self.tamper(raw)
        if self._passes():
            self._plan(self._random.random() * self.rig.age, partial(self._arrive, raw))
        self._plan(self.rig.period, self._read)

    def _arrive(self, raw: dict[str, float]) -> None:
        places = [i for i, channel in enumerate(self.rig.read) if channel.label in raw]
        now = self.clock.now()
        self._arrivals.append(Arrival(list(raw.values()), now, now, places))
