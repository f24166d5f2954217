"""Settings that every test shares. Processes that a test starts inherit them."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.pop("ROS_STATIC_PEERS", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
# Hundreds of processes are started, which should not each compile the package.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DOMAINS = 100


def pytest_configure(config: pytest.Config) -> None:
    """Keep the session's designs in one temporary cache, which parallel workers inherit."""
    if "PNP_FDC_CACHE" not in os.environ:
        cache = os.environ["PNP_FDC_CACHE"] = tempfile.mkdtemp(prefix="pnp_fdc-cache-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    for item in items:
        if item.path.parent.name == "nodes" or item.path.name in (
            "test_running.py",
            "test_manual.py",
        ):
            item.add_marker("live")


@pytest.fixture(scope="session")
def domain_turns() -> Iterator[int]:
    """Domains in rotation, so that a test does not meet the last one's departing participants."""
    return (turn % DOMAINS + 1 for turn in range(os.getpid(), 2**62))


@pytest.fixture(autouse=True)
def ros_domain(domain_turns: Iterator[int], monkeypatch: pytest.MonkeyPatch) -> Iterator[int]:
    """A ROS domain that no other test on this machine holds."""
    for _ in range(DOMAINS):
        domain = next(domain_turns)
        path = Path(tempfile.gettempdir(), f"pnp_fdc-test-domain-{domain}.lock")
        if not path.exists():
            path.touch()
        with path.open() as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            monkeypatch.setenv("ROS_DOMAIN_ID", str(domain))
            yield domain
            return
    pytest.fail(f"all {DOMAINS} ROS domains are held by other tests")


@pytest.fixture(scope="session")
def reference_data() -> Path:
    """The published Hycon2 trajectories, which are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the reference trajectories are not in {folder}")
    return folder
