"""The deadlines of a ring of 50 at 10 Hz, while a browser shows its live page."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from selenium import webdriver

from common import ring, row, table
from running import Timing, running, timed_to_end, with_fair_host

RING = ring(50, 60)


@contextmanager
def watching() -> Iterator[tuple[int, str]]:
    """Its process id, and the address of its page."""
    command = [sys.executable, "-m", "pnp_fdc", "watch", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.pid, re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.send_signal(signal.SIGTERM)


@contextmanager
def browsing(address: str) -> Iterator[webdriver.Chrome]:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-background-networking disable-component-update"
    flags += " disable-dev-shm-usage window-size=1280,1200" + " no-sandbox" * (os.geteuid() == 0)
    with tempfile.TemporaryDirectory() as profile:
        for flag in (*flags.split(), f"user-data-dir={profile}"):
            options.add_argument(f"--{flag}")
        service = webdriver.ChromeService(shutil.which("chromedriver"))
        with webdriver.Chrome(options, service) as browser:
            browser.get(address)
            yield browser


def processor_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def alone() -> Timing:
    with running(RING) as run:
        _, timing = timed_to_end(run, RING)
    row("none", *timing.cells(), "yes" if timing.held else "no", "", "")
    return timing


def watched() -> Timing:
    with watching() as (pid, address), browsing(address) as browser, running(RING) as run:
        started, before = time.monotonic(), processor_seconds(pid)
        _, timing = timed_to_end(run, RING)
        share = (processor_seconds(pid) - before) / (time.monotonic() - started)
        shown = browser.execute_script("return document.body.textContent")
    assert "at 59.9 s" in shown, "the page did not follow the run to its end"
    gaps = re.search(r"([\d,]+) samples? did not reach", shown)
    held = "yes" if timing.held else "no"
    row("open", *timing.cells(), held, f"{100 * share:.0f}", gaps[1] if gaps else 0)
    return timing


def main() -> None:
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        print("This part needs chromium and chromedriver.")
        return
    timing = "Time, %", "Missed, %", "Lost", "Stolen, %", "Held"
    table("Page", *timing, "watch, % of a core", "Samples not shown")
    with_fair_host(alone)
    with_fair_host(watched)
