import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from plants import document, ring, scenario_of
from pnp_fdc.model import graph
from pnp_fdc.model.network import Network


@pytest.mark.parametrize("seed", range(20))
def test_the_groups_are_scipys_and_parents_come_first(seed):
    links = np.random.default_rng(seed).random((14, 14)) < 0.12
    groups = graph.strong_components(
        {child: np.flatnonzero(row) for child, row in enumerate(links)}
    )
    count, labels = connected_components(links, connection="strong")
    assert sorted(map(sorted, groups)) == sorted(
        np.flatnonzero(labels == label).tolist() for label in range(count)
    )
    place = {name: index for index, group in enumerate(groups) for name in group}
    assert all(place[parent] <= place[child] for child, parent in np.argwhere(links))


@pytest.mark.parametrize("seed", range(5))
def test_the_connected_groups_of_a_part_are_scipys(seed):
    links = np.random.default_rng(seed).random((14, 14)) < 0.08
    parents = {child: np.flatnonzero(row).tolist() for child, row in enumerate(links)}
    count, labels = connected_components(links[:10, :10], connection="weak")
    assert sorted(map(sorted, graph.connected_components(parents, range(10)))) == sorted(
        np.flatnonzero(labels == label).tolist() for label in range(count)
    )


def test_only_a_cycle_feeds_back():
    assert Network(scenario_of(ring())).wiring("osc1", ()).model.fed_back == ("position",)
    assert not Network(scenario_of(document("plants/platoon"))).wiring("car2", ()).model.fed_back
