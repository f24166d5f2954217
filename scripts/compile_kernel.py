"""Compiles the modules of `pnp_fdc/kernel.py` into a folder, unless it is up to date.

Usage: compile_kernel.py [FOLDER]. The default is where the source tree looks for it. If it cannot
compile, it says why and leaves the folder empty, and the package runs as plain Python.
"""

import contextlib
import io
import os
import re
import runpy
import shutil
import sys
import tempfile
from importlib import metadata
from pathlib import Path

KERNEL = runpy.run_path(str(Path(__file__).resolve().parents[1] / "pnp_fdc" / "kernel.py"))
# No library's types are read, so that no new release of one can change or break the build.
MYPY = [
    "--config-file=",
    "--no-site-packages",
    "--ignore-missing-imports",
    "--follow-imports=silent",
]
# With contraction, a * b + c would be rounded once, where Python rounds twice.
COMPILER = ["-ffp-contract=off", "-Wno-error"]
# Calls within the library, and into Python's, then take no detour through a table.
COMPILER += ["-fno-semantic-interposition", "-fno-plt"]


def build(scratch: Path) -> list[Path]:
    [wanted] = re.findall(r"mypy==(\S+)", (KERNEL["PACKAGE"] / "requirements.txt").read_text())
    if (found := metadata.version("mypy")) != wanted:  # releases differ in what they get wrong
        raise ImportError(f"it needs mypy {wanted}, and {found} is installed")
    from mypyc.build import mypycify
    from setuptools import setup

    shutil.copytree(
        KERNEL["PACKAGE"],
        scratch / "pnp_fdc",
        ignore=shutil.ignore_patterns("__pycache__", "_kernel", "*.so", "msg", "srv"),
    )
    sources = [f"{module.replace('.', '/')}.py" for module in KERNEL["MODULES"]]
    with contextlib.chdir(scratch):
        extensions = mypycify(
            [*MYPY, *sources], opt_level="2", debug_level="0", group_name="pnp_fdc._kernel.all"
        )
        for extension in extensions:
            extension.extra_compile_args = [*extension.extra_compile_args, *COMPILER]
        setup(packages=[], ext_modules=extensions, script_args=["-q", "build_ext", "-b", "out"])
    return sorted((scratch / "out").rglob("*.so"))


def main(folder: Path) -> None:
    stamp = folder / KERNEL["stamp"]()
    if stamp.exists():
        return
    print(f"Compiling the kernel into {folder}. This takes about a minute.", flush=True)
    # Writing into a library that a running process has loaded would crash that process.
    for old in (*folder.glob("*.stamp"), *folder.glob("*.so")):
        old.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with contextlib.redirect_stdout(remarks := io.StringIO()):
                libraries = build(Path(scratch))
        except (ImportError, SystemExit) as error:
            print(remarks.getvalue(), end="", file=sys.stderr)
            print(f"warning: the kernel is not compiled, so it is slow: {error}", file=sys.stderr)
            return
        for library in libraries:
            parts = library.relative_to(Path(scratch) / "out").parts
            shutil.copy(library, folder / (parts[-1] if "_kernel" in parts else ".".join(parts)))
    stamp.touch()


if __name__ == "__main__":
    os.environ.pop("MYPYPATH", None)
    main(Path(sys.argv[1]).resolve() if sys.argv[1:] else KERNEL["FOLDER"])
