"""Whether a subsystem is still controlled and judged."""

from pnp_fdc.model.links import closed_parents
from pnp_fdc.signals import Verdict
from pnp_fdc.supervision.state import SupervisorState

# Silent for this many samples is lost. The breakers open one sample later.
SILENT_SAMPLES = 3
# A supervisor that has been away gives the transport this long to bring each diagnoser's verdicts.
RECONNECTION_SECONDS = 5.0


class Liveness:
    """It watches the nodes. A rig's sensors are watched by the plant, which unplugs by itself."""

    def __init__(self, state: SupervisorState) -> None:
        self._state = state
        self._heard: dict[str, int] = {}
        self._reconnecting_until: dict[str, int] = {}
        self._skipped_since: dict[str, int] = {}
        self._last_problem: dict[str, str] = {}

    def allow_reconnection(self, names: tuple[str, ...], step: int) -> None:
        """The supervisor itself has been away until this step."""
        patience = self._state.network.scenario.step_at(RECONNECTION_SECONDS)
        self._reconnecting_until = dict.fromkeys(names, step + patience)
        self._skipped_since.clear()

    def hear(self, verdict: Verdict) -> None:
        name = verdict.subsystem
        if verdict.step <= self._heard.get(name, -1):
            return
        self._heard[name] = verdict.step
        if verdict.step >= self._state.step:
            self._reconnecting_until.pop(name, None)
        if verdict.skipped and not verdict.blind:  # to unplug a blind one would mend nothing
            self._skipped_since.setdefault(name, verdict.step)
        elif self._skipped_since.pop(name, None) is not None:
            self._last_problem.pop(name, None)

    def silent_node(self, name: str, commanded: int) -> str:
        """Which of its nodes is silent, in words, if one is."""
        state, scenario = self._state, self._state.network.scenario
        heard = max(self._heard.get(name, -1), self._reconnecting_until.get(name, -1))
        if scenario.monitor_only or not scenario.subsystems[name].inputs:
            commanded = state.step
        if state.step - max(min(heard, commanded), state.since[name]) <= SILENT_SAMPLES:
            return ""
        return f"its {'controller' if commanded <= heard else 'diagnoser'} is silent"

    def unjudged_reason(self, name: str) -> str:
        """Why its samples have not been judged for longer than `timeout`, if they have not."""
        if name not in self._skipped_since:
            return ""
        state, scenario = self._state, self._state.network.scenario
        if problem := state.problems.get(name):  # while it lasts, the plant's own timeout runs
            self._last_problem[name] = problem
            return ""
        own, rig, parents = scenario.subsystems[name], scenario.rig_of.get(name), scenario.incoming
        # A switch takes effect only after the rig's delays, and an input only after its own.
        lag = max((x.delay + x.breaker_delay + x.age for x in scenario.rigs), default=0.0)
        settled = max(state.since.get(x, -1) for x in (name, *parents[name])) + 2
        start = max(self._skipped_since[name], settled + scenario.step_at(lag))
        seconds = rig.timeout if rig else SILENT_SAMPLES * scenario.sample_time
        seconds += max((variable.delay for variable in own.inputs), default=0.0)
        if self._heard[name] - start < scenario.step_at(seconds) + own.diagnoser.spikes:
            return ""
        return self._last_problem.get(name) or self._cause(name)

    def _cause(self, name: str) -> str:
        state, scenario = self._state, self._state.network.scenario
        for parent in closed_parents(scenario, name, state.plugged.get):
            if parent in state.problems:
                return f"its parent {parent} cannot be read: {state.problems[parent]}"
            if parent in state.accused or not state.plugged.get(parent):
                return f"nothing bounds its parent {parent}, which is accused or out of service"
        return "its diagnoser cannot judge the samples" + " of its rig" * (name in scenario.rig_of)
