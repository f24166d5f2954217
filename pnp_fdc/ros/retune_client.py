"""Puts the supervisor's questions to the controllers, through their `retune` services."""

import time
from typing import Any

from rclpy.node import Node

from pnp_fdc.ros.lifecycle import Caller
from pnp_fdc.signals import Assessment
from pnp_fdc.srv import Retune
from pnp_fdc.supervision.supervisor import Question

_SILENCE_SECONDS = 3.0
_DESIGN_SECONDS = 120.0
_PAUSE_SECONDS = 0.005


class RetuneClient:
    """The line to one controller. Its questions are asked in turn, each until it is answered.

    One that is `patient` never gives up. In lockstep a controller makes its designs itself, and
    is silent meanwhile.
    """

    def __init__(self, supervisor: Node, controller: str, digest: int, *, patient: bool) -> None:
        self._caller = Caller(supervisor.create_client(Retune, f"{controller}/retune"))
        self._digest, self._patient = digest, patient
        self._questions: list[Question] = []
        self._started = self._heard = self._not_before = 0.0

    def add(self, question: Question) -> None:
        if not self._questions:
            self._started = self._heard = time.monotonic()
        self._questions.append(question)

    def pursue(self) -> bool:
        """Returns whether questions remain."""
        if not self._caller.busy() and self._questions and time.monotonic() >= self._not_before:
            question = self._questions[0]
            request = Retune.Request(
                scenario=self._digest,
                parents=question.parents,
                step=question.step,
                accommodations=question.accommodations,
            )
            self._caller.call(request, self._on_reply)
        return bool(self._questions)

    def _on_reply(self, reply: Any) -> None:
        now = time.monotonic()
        if reply is not None:
            self._heard = now
        if reply is not None and reply.ready:
            answer = Assessment(True, reply.admissible, reply.reason, reply.distance)
        elif not self._patient and now - self._heard > _SILENCE_SECONDS:
            answer = Assessment(True, False, "its controller does not answer.")
        elif not self._patient and now - self._started > _DESIGN_SECONDS:
            answer = Assessment(True, False, "its controller has no design, or no measurement.")
        else:
            self._not_before = now + min(max(_PAUSE_SECONDS, (now - self._started) / 10), 0.2)
            return
        self._questions.pop(0).answer = answer
        self._started = self._heard = now
