from collections.abc import Callable, Iterator
from contextlib import ExitStack

import pytest

from rigs.blocks import BLOCKS
from rigs.trial import Trial


@pytest.fixture
def start() -> Iterator[Callable[..., Trial]]:
    def started(protocol: str = "modbus", text: str = BLOCKS, temperature: float = 40) -> Trial:
        trial = Trial(opened, protocol, text, temperature)
        trial.run(1)
        return trial

    with ExitStack() as opened:
        yield started
