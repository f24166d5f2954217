"""Logs of plants that SciPy integrates, so that nothing of the product makes its own test data."""

import numpy as np
from scipy.integrate import odeint

from pnp_fdc.calibration.records import Recording
from pnp_fdc.logs.measurements import read_log


def steps(random, low, high, samples, hold=15):
    return np.repeat(random.uniform(low, high, samples // hold + 1), hold)[:samples]


def integrated(rate, start, commands, seconds=1.0):
    """The states at each sample, with `rate(x, u)` and each command held for a sample."""
    states = [np.array(start, float)]
    for command in commands[:-1]:
        states.append(odeint(lambda x, _, u: rate(x, u), states[-1], [0, seconds], (command,))[1])
    return np.array(states)


def noisy(random, values, bound):
    return values + random.uniform(-bound, bound, np.shape(values))


def write_csv(path, columns):
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.9g", ",", header=",".join(columns), comments="")
    return path


def recording(path, scenario, columns):
    return Recording(path.name, list(read_log(write_csv(path, columns), scenario)))
