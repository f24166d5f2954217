"""Compiles the modules of `pnp_fdc/kernel.py` into a folder, unless it is up to date.

Usage: compile_kernel.py [FOLDER]. The default is where the source tree looks for it.
"""

import contextlib
import os
import runpy
import shutil
import sys
import tempfile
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


def build(scratch: Path) -> list[Path]:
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
    with tempfile.TemporaryDirectory() as scratch:
        libraries = build(Path(scratch))
        # Writing into a library that a running process has loaded would crash that process.
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for library in libraries:
            parts = library.relative_to(Path(scratch) / "out").parts
            shutil.copy(library, folder / (parts[-1] if "_kernel" in parts else ".".join(parts)))
    stamp.touch()


if __name__ == "__main__":
    os.environ.pop("MYPYPATH", None)
    main(Path(sys.argv[1]).resolve() if sys.argv[1:] else KERNEL["FOLDER"])
