"""Every single fault of five networks, each followed by its repair, with extreme noise."""

import tempfile
from pathlib import Path

from common import CONFIG, row, table
from pnp_fdc.model.network import Network
from pnp_fdc.offline.each_fault import fault_runs
from pnp_fdc.offline.fault_schedule import schedule
from pnp_fdc.offline.simulation import campaign, total
from pnp_fdc.scenario import load_scenario

NETWORKS = CONFIG.parent / "test" / "data" / "networks"


def main() -> None:
    table("Network", "Faults caught", "Dead actuators caught", "Healthy accused", "Least judged")
    for path in sorted(NETWORKS.glob("*.yaml")):
        network = Network(load_scenario(path))
        runs = fault_runs(network, schedule(network), range(1), "extreme")
        with tempfile.TemporaryDirectory() as folder:
            totals = total(list(campaign(runs, Path(folder), "extreme")))
        faults = totals["faults"]
        dead = [fault for fault in faults if fault["kind"] == "dead"]
        row(
            f"`{path.stem}`",
            *(f"{sum(x['caught'] for x in some)} of {len(some)}" for some in (faults, dead)),
            sum(bool(fault["healthy_accused"]) for fault in faults),
            f"{min(totals['least_judged'].values()):.1%}",
        )
