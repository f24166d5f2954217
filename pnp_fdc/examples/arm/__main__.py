"""Run the arm in MuJoCo and its network on ROS 2, break a joint, and write the report."""

import argparse
import importlib.util
import sys
from pathlib import Path

from pnp_fdc.cli import options
from pnp_fdc.errors import PnpFdcError

_USUAL_SIZES = {"gain": 0.7, "bias": 0.02, "none": 0.0}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m pnp_fdc.examples.arm", description=__doc__)
    parser.add_argument(
        "--fault",
        choices=_USUAL_SIZES,
        default="gain",
        help="a weak motor (the default), an encoder that is off, or none",
    )
    parser.add_argument("--joint", choices=("shoulder", "elbow"), default="shoulder")
    parser.add_argument(
        "--size",
        type=options.number(float, -1),
        help="the share of its torque that is left (default: 0.7), or radians (default: 0.02)",
    )
    parser.add_argument(
        "--seconds",
        type=options.number(float, 0, strictly=True),
        default=5.0,
        help="the least length of the run, which goes on while a joint is accused (default: 5)",
    )
    parser.add_argument("--seed", type=options.number(int, 0), default=0, help="for the noise")
    parser.add_argument("--scenario", default="arm", help="a file in place of the example's")
    options.add_out(parser, required=False)
    parser.set_defaults(out=Path("out/arm"))
    return parser.parse_args()


def main() -> int:
    args = _arguments()
    size = _USUAL_SIZES[args.fault] if args.size is None else args.size
    try:
        options.require_ros()
        if importlib.util.find_spec("mujoco") is None:
            raise PnpFdcError(
                "this example needs MuJoCo, which is the package's extra `mujoco`. "
                "Run 'pip install mujoco'."
            )
        from pnp_fdc.examples.arm.experiment import Experiment, conduct

        experiment = Experiment(
            args.scenario, args.fault, args.joint, size, args.seconds, args.seed
        )
        return conduct(experiment, args.out, overwrite=args.overwrite)
    except PnpFdcError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code


if __name__ == "__main__":
    sys.exit(main())
