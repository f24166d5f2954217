import fcntl
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from nodes.runs import Lab, Results, example


@pytest.fixture(autouse=True)
def interruptible() -> Iterator[None]:
    """A shell's background job ignores Ctrl-C, and its children would inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def lab(tmp_path: Path, ros_domain: int) -> Iterator[Lab]:
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture
def recorded(lab: Lab, tmp_path_factory: pytest.TempPathFactory) -> Callable[..., Results]:
    """The results of an example's run. The first test to ask makes them, for all the workers."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def run(name: str, *flags: str) -> Results:
        link = shared / "".join((name, *flags))
        with link.with_suffix(".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not link.exists():
                link.symlink_to(lab.run(example(name), *flags).finish().folder)
        return Results(link.resolve())

    return run


@pytest.fixture
def node(ros_domain: int) -> Iterator[Node]:
    """A node of the test's own, in its domain, with an executor that the test spins."""
    context = rclpy.Context()
    context.init(args=[], domain_id=ros_domain)
    node, executor = Node("test", context=context), SingleThreadedExecutor(context=context)
    executor.add_node(node)
    yield node
    executor.shutdown()
    node.destroy_node()
    context.shutdown()
