"""Designs, made once: shared in memory, and between processes and runs through a folder."""

import contextlib
import fcntl
import hashlib
import io
import json
import os
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from functools import cache, partial
from pathlib import Path
from threading import Thread
from typing import Any

import numpy as np

from pnp_fdc.model.local import LocalModel
from pnp_fdc.synthesis.certificate import Certificate, Design
from pnp_fdc.synthesis.law import Law
from pnp_fdc.synthesis.workers import on_other_cores, start_worker


class Designs:
    """With `wait=False`, `find` never blocks: a missing design is made in another process."""

    def __init__(self, *, wait: bool = True) -> None:
        self.waits = wait
        self._known: dict[str, Design] = {}
        self._workers: dict[str, Thread] = {}

    def prepare(self, models: Iterable[LocalModel]) -> None:
        """Have all these designs in memory, using every core for the missing ones."""
        missing = [model for model in dict.fromkeys(models) if self._stored(model) is None]
        if not missing:
            return
        from tqdm import tqdm  # slow to import

        with on_other_cores([partial(_make_if_missing, model, _path(model)) for model in missing]):
            for model in tqdm(missing, "designing", leave=False, disable=None, delay=1):
                self._known[model.key] = _make(model, _path(model))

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
            self._workers[model.key] = start_worker(_make, model, _path(model))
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


def _make(model: LocalModel, path: Path) -> Design:
    from pnp_fdc.synthesis.design import design  # a node rarely needs the LP solver

    with locked(path):
        if (found := _load(path)) is None:
            found = design(model)
            keep(path, _packed(found))
    return found


def _make_if_missing(model: LocalModel, path: Path) -> None:
    if not path.exists():
        _make(model, path)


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
