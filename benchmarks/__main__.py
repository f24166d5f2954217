"""Measures the figures of docs/performance.md and docs/detection.md, as Markdown tables."""

import argparse
import importlib
import os
import platform
import tempfile

PARTS = {
    "steps": "controller and diagnoser beside do-mpc",
    "scale": "simulation, design and plugging as the network grows",
    "ros": "latency and deadlines on ROS 2",
    "seeking": "deadlines on ROS 2 while a cause is sought",
    "watching": "deadlines on ROS 2 while a browser shows the live page",
    "largest": "the largest ring that holds 10 Hz",
    "rig_rate": "the highest rate against a rig in another process",
    "memory": "memory over a 15-minute run",
    "quality": "the Hycon2 indices, and the smallest detected faults",
    "published": "published plants against IPOPT, and the nonlinear step beside do-mpc",
    "calibration": "calibration on measured logs, and the faults that it then catches",
    "log_speed": "calibration and observers beside an earlier commit, and a week-long log",
    "examples": "the examples of an earlier commit, then and now",
    "foreign": "an hour on ROS round the model of the tclab package",
    "arm_faults": "an arm in MuJoCo, calibrated on several logs, and its faults",
    "arm_reactions": "that arm living with weak motors and wrong encoders",
    "faults": "every single fault of five networks, with its repair",
    "causes": "the causes of faults in measured logs and in random networks",
    "campaigns": "the examples on many seeds, and a million healthy samples",
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python benchmarks", description=__doc__)
    about = "; ".join(f"{name}: {text}" for name, text in PARTS.items())
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"default: all. {about}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    os.environ.setdefault("ROS_DOMAIN_ID", "101")
    print(f"{len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PNP_FDC_CACHE"] = cache
        for part in parts:
            print(f"\n## {PARTS[part]}")
            importlib.import_module(part).main()


if __name__ == "__main__":
    main()
