"""Designs, made once: shared in memory, and between processes and runs through a folder."""

import contextlib
import fcntl
import hashlib
import io
import json
import multiprocessing
import os
import signal
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, fields
from functools import cache
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

import numpy as np

from pnp_fdc.model.local import LocalModel
from pnp_fdc.synthesis.certificate import Certificate, Design
from pnp_fdc.synthesis.law import Law

# Starting the workers takes about as long as this many designs.
_WORTH_WORKERS = 6


class Designs:
    """With `wait=False`, `find` never blocks: a missing design is made in another process."""

    def __init__(self, *, wait: bool = True) -> None:
        self.waits = wait
        self._known: dict[str, Design] = {}
        self._workers: dict[str, BaseProcess] = {}

    def prepare(self, models: Iterable[LocalModel]) -> None:
        """Have all these designs in memory, using every core for the missing ones."""
        missing = [model for model in dict.fromkeys(models) if self._stored(model) is None]
        if not missing:
            return
        from tqdm import tqdm  # slow to import

        if len(missing) < _WORTH_WORKERS:
            jobs = (_make(model) for model in missing)
        else:
            from joblib import Parallel, delayed  # slow to import

            workers = Parallel(n_jobs=-1, return_as="generator")
            jobs = workers(delayed(_make)(model) for model in missing)
        made = list(tqdm(jobs, "designing", len(missing), leave=False, disable=None, delay=1))
        self._known.update(zip((model.key for model in missing), made, strict=True))

    def get(self, model: LocalModel) -> Design:
        if model.key not in self._known:
            self.prepare([model])
        return self._known[model.key]

    def find(self, model: LocalModel) -> Design | None:
        if self.waits:
            return self.get(model)
        worker = self._workers.get(model.key)
        ended = worker is not None and not worker.is_alive()
        if (found := self._stored(model)) is not None:
            return found
        if ended:
            failure = Certificate(certified=False, reason="the process that designed it failed")
            return self._known.setdefault(model.key, Design(failure, None))
        if worker is None:
            self._workers[model.key] = start_worker(_make, model)
        return None

    def _stored(self, model: LocalModel) -> Design | None:
        if model.key not in self._known and (found := _load(_path(model))) is not None:
            self._known[model.key] = found
        return self._known.get(model.key)


@cache
def _code_digest() -> str:
    """A design is only as good as the code that made it."""
    package = Path(__file__).parents[1]
    folders = ("synthesis", "estimation", "model")
    sources = sorted(path for folder in folders for path in package.glob(f"{folder}/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


@cache
def _folder(chosen: str | None) -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(chosen or home / "pnp_fdc") / _code_digest()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        folder = Path(tempfile.mkdtemp(prefix="pnp_fdc-"))
        os.environ["PNP_FDC_CACHE"] = str(folder)
        return _folder(str(folder))
    return folder


def cache_folder() -> Path:
    return _folder(os.environ.get("PNP_FDC_CACHE"))


def _path(model: LocalModel) -> Path:
    return cache_folder() / f"{model.key}.npz"


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(path.with_suffix(".lock").open("w")), fcntl.LOCK_EX)
        yield


def _make(model: LocalModel) -> Design:
    from pnp_fdc.synthesis.design import design  # a node rarely needs the LP solver

    path = _path(model)
    with locked(path):
        if (found := _load(path)) is None:
            found = design(model)
            keep(path, _packed(found))
    return found


def start_worker(task: Callable[..., object], *args: object) -> BaseProcess:
    """Run a task in another process, at a low priority.

    Ctrl-C reaches the whole process group. The worker inherits a mask, and ends with us.
    """
    spawn = multiprocessing.get_context("spawn")
    worker = spawn.Process(target=_at_low_priority, args=(task, *args), daemon=True)
    resource_tracker.ensure_running()  # starting it later would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        worker.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return worker


def _at_low_priority(task: Callable[..., object], *args: object) -> None:
    os.nice(10)
    task(*args)


def keep(path: Path, content: bytes) -> None:
    """Write a file of the cache whole or not at all. A full disk costs only the reuse."""
    with contextlib.suppress(OSError):
        path.with_suffix(".part").write_bytes(content)
        path.with_suffix(".part").replace(path)


def _packed(found: Design) -> bytes:
    arrays, file = asdict(found.law) if found.law else {}, io.BytesIO()
    np.savez(file, certificate=json.dumps(asdict(found.certificate)), **arrays)
    return file.getvalue()


def _load(path: Path) -> Design | None:
    try:
        with np.load(path, allow_pickle=False) as stored:
            certificate = Certificate(**json.loads(str(stored["certificate"])))
            if len(stored.files) == 1:
                return Design(certificate, None)
            arrays = {field.name: stored[field.name] for field in fields(Law)}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
    values: dict[str, Any] = {key: x if x.ndim else x.item() for key, x in arrays.items()}
    return Design(certificate, Law(**values))
