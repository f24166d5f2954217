"""Serves the services and clients of a process's nodes, off the path of the samples.

It replaces rclpy's executor, which for each single call goes through every entity of every node in
Python. With 50 subsystems that takes a third of a sample at 10 Hz, and one switch is several calls.
"""

import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.context import Context
from rclpy.node import Node

from pnp_fdc.ros.rclpy_internals import WaitSet, Waker, key_of, take_request, take_response

_LONGEST_WAIT = 1.0


class Deferred:
    """What a service's callback returns if it has no reply yet. It calls `send` once it has."""

    send: Callable[[Any], None]


class ServiceThread:
    """Callbacks run under `lock`, and `after` follows them. Call `wake` after adding a service."""

    def __init__(self, context: Context, lock: threading.RLock, after: Callable[[], None]) -> None:
        self.failure: Exception | None = None
        self._lock, self._after = lock, after
        self._nodes: list[Node] = []
        self._between_waits: deque[Callable[[], None]] = deque()
        self._waker = Waker(context)
        self._running = False
        self._thread = threading.Thread(target=self._run, name="services", daemon=True)

    def add(self, node: Node) -> None:
        self._nodes.append(node)
        self.wake()

    def wake(self) -> None:
        self._waker.wake()

    def between_waits(self, callback: Callable[[], None]) -> None:
        """For what destroys a service, which must not be waited on meanwhile."""
        self._between_waits.append(callback)
        self.wake()

    def start(self) -> None:
        self._running = True
        self._thread.start()

    def stop(self) -> None:
        self._running = False
        self.wake()
        self._thread.join(2.0)

    def _run(self) -> None:
        try:
            while self._running:
                self._turn()
        except Exception as error:
            self.failure = error
            self._after()

    def _turn(self) -> None:
        with self._lock:
            while self._between_waits:
                self._between_waits.popleft()()
            services = {key_of(x): x for node in self._nodes for x in node.services}
            clients = {key_of(x): x for node in self._nodes for x in node.clients}
        waiting = WaitSet(self._waker, (), clients.values(), services.values())
        waiting.wait(_LONGEST_WAIT)
        ready = [partial(_collect, clients[key]) for key in waiting.ready("client")]
        ready += [partial(_serve, services[key]) for key in waiting.ready("service")]
        for handle_one in ready:
            with self._lock:
                if self._running:
                    handle_one()
        if ready:
            self._after()


def _serve(service: Any) -> None:
    if taken := take_request(service):
        request, header = taken
        response = service.callback(request, service.srv_type.Response())
        if isinstance(response, Deferred):
            response.send = partial(_reply, service, header)
        else:
            _reply(service, header, response)


def _reply(service: Any, header: Any, response: Any) -> None:
    """A client that has just gone, or is not matched yet, is no reason to die. It asks again."""
    try:
        service.send_response(response, header)
    except RuntimeError as error:
        if "failed to send response" not in str(error):
            raise


def _collect(client: Any) -> None:
    if taken := take_response(client):
        response, sequence = taken
        try:
            future = client.get_pending_request(sequence)
        except KeyError:  # it was given up
            return
        future.set_result(response)
