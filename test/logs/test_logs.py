import math
from dataclasses import asdict, replace
from random import Random

import pytest
from rclpy.serialization import serialize_message

from pnp_fdc import msg
from pnp_fdc.errors import InputError
from pnp_fdc.logs.bag_types import MEASUREMENT
from pnp_fdc.logs.measurements import read_log
from pnp_fdc.plant.simulator import Plant
from pnp_fdc.results.bag_writer import BagWriter
from pnp_fdc.scenario import Rig, load_scenario, parse_scenario

PAIR = parse_scenario("""
format: 1
sample_time: 0.1
models:
  m:
    discretization: euler
    states: {p: {limits: [-5, 5]}, P: {limits: [-5, 5]}}
    inputs: {u: {limits: [-2, 2]}}
    dynamics: {p: P, P: u}
    coupling: {P: 0.1*parent.p}
subsystems:
  a: {model: m}
  b: {model: m, shares: [a.p]}
links: [{between: [a, b]}]
""")
LOG = """\
time,a.p,a.P,a.u,b.p,b.P,b.u
0.0,0.5,1.25,0.1,-0.5,2,-1
0.1,0.75,1.5,0.25,-1e-3,3,-1.5
0.2,1.5,1.75,0.5,0.125,4,0
"""


def read(tmp_path, text, scenario=PAIR, encoding="utf-8"):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return list(read_log(tmp_path / "log.csv", scenario))


def with_column(text, *cells):
    return "".join(f"{line},{cell}\n" for line, cell in zip(text.splitlines(), cells, strict=True))


def with_times(times):
    return (
        LOG.splitlines()[0]
        + "\n"
        + "".join(f"{time},{n},0,0,0,0,0\n" for n, time in enumerate(times))
    )


def test_a_measurement_carries_the_command_of_the_row_before(tmp_path):
    first, second, third = (step["a"] for step in read(tmp_path, LOG))
    assert (first.step, first.state, first.steady) == (0, [0.5, 1.25], False)
    assert (second.step, second.command, second.steady) == (1, [0.1], True)
    assert (third.command, third.parents, third.plugged) == ([0.25], ("b",), True)
    assert (third.delay, third.command_spread) == (0, ())


SPELLINGS = {
    "semicolons and decimal commas": LOG.replace(",", ";")
    .replace(".", ",")
    .replace("a,", "a.")
    .replace("b,", "b."),
    "tabs": LOG.replace(",", "\t"),
    "aligned with spaces": LOG.replace(",", "   "),
    "quoted": "".join('"' + line.replace(",", '", "') + '"\r\n' for line in LOG.splitlines()),
    "a title": "Rig 3, time of test: noon\n\nsep=,\n" + LOG,
    "a commented header": "# " + LOG,
    "other letter case": LOG.replace("time", "Time").replace("a.", "A.").replace(".u", ".U"),
    "units": LOG.replace("time", "time [ms]").replace("\n0.1", "\n100").replace("\n0.2", "\n200"),
    "a row of units": LOG.replace("\n", "\ns,m,m/s,N,m,m/s,N\n", 1),
    "extra columns": with_column(LOG, "note", "ok", '"so, so"', ""),
    "empty rows": LOG.replace("\n", "\n,,,,,,\n\n"),
    "a repeated row": LOG + LOG.splitlines()[-1],
    "a cut last row": LOG + "0.3,1.5,1.75,0.5,0.1",
    "totals": LOG + "Total,2.75,4.5,0.85,0,9,-2.5\n",
    "dates": LOG.replace("\n0.", "\n2026-03-01T12:00:00."),
    "a minus sign": LOG.replace(",-", ",\u2212"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same_measurements(tmp_path, spelling):
    assert repr(read(tmp_path, SPELLINGS[spelling])) == repr(read(tmp_path, LOG))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_encodings_give_the_same_measurements(tmp_path, encoding):
    assert repr(read(tmp_path, "Essai n°3\n" + LOG, encoding=encoding)) == repr(read(tmp_path, LOG))


def test_measured_columns_come_before_true_ones(tmp_path):
    text = with_column(LOG, "a.p.measured,b.a.p.measured", "7,8", "7,", "7,8")
    steps = read(tmp_path, text)
    assert (steps[0]["a"].state, steps[0]["b"].shared) == ([7, 1.25], [8])
    assert math.isnan(steps[1]["b"].shared[0])
    assert math.isnan(read(tmp_path, LOG)[0]["b"].shared[0])


def test_parents_follow_the_plugged_columns(tmp_path):
    steps = read(tmp_path, with_column(LOG, "a.plugged", 1, 0, "TRUE"))
    assert [step["a"].plugged for step in steps] == [True, False, True]
    assert [step["b"].parents for step in steps] == [("a",), (), ("a",)]
    assert [step["b"].children for step in steps] == [("a",), (), ("a",)]


def test_a_sample_after_an_unknown_breaker_is_not_judged(tmp_path):
    steps = read(tmp_path, with_column(LOG, "a.plugged", 1, "", 1))
    assert list(steps[1]) == ["b"]
    assert not steps[2]["b"].steady


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "#N/A"])
def test_a_missing_reading_is_passed_on_as_none(tmp_path, cell):
    steps = read(tmp_path, LOG.replace("0.75,1.5", f"0.75,{cell}"))
    assert repr(steps[1]["a"].state) == "[0.75, nan]"
    assert steps[2]["a"].steady


def test_a_sample_under_an_unknown_command_is_not_judged(tmp_path):
    steps = read(tmp_path, LOG.replace("1.5,0.25", "1.5,"))
    assert [steps[2][name].steady for name in "ab"] == [False, True]


def test_a_late_start_and_a_gap_skip_steps(tmp_path):
    steps = read(tmp_path, with_times([12.0, 12.1, 12.2, 12.7, 12.8]))
    assert [step["a"].step for step in steps] == [120, 121, 122, 127, 128]
    assert [step["a"].steady for step in steps] == [False, True, True, False, True]


def test_rounded_and_jittery_times_fall_on_their_samples(tmp_path):
    rounded = with_times(f"{n / 30:.2f}" for n in range(100))
    steps = read(tmp_path, rounded, replace(PAIR, sample_time=1 / 30))
    assert [step["a"].step for step in steps] == list(range(100))
    jittery = with_times(0.10002 * n + Random(n).uniform(0, 0.02) for n in range(3000))
    assert [step["a"].step for step in read(tmp_path, jittery)] == list(range(3000))


def test_a_rig_with_a_delay_may_still_have_had_the_older_command(tmp_path):
    rig = Rig(subsystems=("a",), delay=0.04)
    _, second, third = read(tmp_path, LOG, replace(PAIR, rigs=(rig,)))
    assert (second["a"].delay, second["a"].command_spread) == (0.04, [2.1])
    assert (third["a"].command_spread, third["b"].command_spread) == ([0.15], ())


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (LOG.replace("b.u", "b.uu"), r"no column b\.u\. Is 'b\.uu' meant"),
        (LOG.replace("time", "t"), "no column time"),
        (LOG.upper(), r"could both be a\.P"),
        (LOG.replace("1.75", "high"), r"log\.csv:4: a\.P: 'high' is not a number"),
        (LOG.replace("0.75", "0,75"), "3: 8 cells under a header of 7"),
        (with_times([0, 0.2, 0.4]), "0.2 s apart, but the scenario's sample time is 0.1 s"),
        (with_times(100 * n + n % 3 for n in range(50)), "101 s apart"),
        (with_times(n / 86400 for n in range(50)), "give `time` a `scale`"),
        (with_times([0, 0.1, 0.2, 0]), "5: time goes back"),
        (with_times([0, 0.1, 0.1, 0.2]), "4: time 0.1 falls in the same sample"),
        (with_times(["noon", 0.1]).replace("noon,0", "noon,1"), "2: time: 'noon' is not a time"),
        ("time;a.p;a.P;a.u;b.p;b.P;b.u\n1,250;0;0;0;0;0;0\n", "decimals or thousands"),
        (with_times([]), "no row of data"),
        ("", "no table of numbers"),
        pytest.param(LOG + "0," * 2_000_001, "5: longer than the limit of 4,000,000", id="long"),
    ],
)
def test_what_is_wrong_with_a_log_is_named(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text)


def test_the_published_trajectories_are_read(reference_data):
    steps = list(read_log(reference_data / "hycon2_2_centralized.csv", load_scenario("hycon2_2")))
    assert [step["area5"].step for step in steps] == list(range(len(steps)))
    assert any(step["area1"].loads != [0] for step in steps)


@pytest.fixture
def recorded(tmp_path):
    """A bag in which `b` is heard three samples late, and twice; and what the plant had sent."""
    plant, sent = Plant(PAIR), []
    for _ in range(300):
        sent.append(plant.sample().measurements)
        plant.advance()
    writer = BagWriter(tmp_path / "bag", PAIR.text)
    arrivals = [
        (n + late, step[name])
        for n, step in enumerate(sent)
        for name, late in (("a", 0), ("b", 3), ("b", 4))
    ]
    for time_ns, measurement in sorted(arrivals, key=lambda arrival: arrival[0]):
        topic = f"/{measurement.subsystem}/measurement"
        writer.add_topic(topic, MEASUREMENT)
        writer.write(topic, serialize_message(msg.Measurement(**asdict(measurement))), time_ns)
    writer.close()
    return tmp_path / "bag", sent


def test_a_bag_gives_what_the_plant_sent_even_to_other_settings(recorded):
    bag, sent = recorded
    retuned = parse_scenario(PAIR.text.replace("0.1*parent", "0.2*parent"))
    unspread = {"command_spread": [], "load_spread": [], "ahead": []}
    expected = [{name: replace(m, **unspread) for name, m in step.items()} for step in sent]
    assert list(read_log(bag, retuned)) == expected


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("sample_time: 0.1", "sample_time: 0.2", "its sample time is 0.1 s"),
        ("P", "v", r"the states of a are \[p, P\] there, and \[p, v\] here"),
        (", shares: [a.p]", "", "the shares of b"),
        ("between: [a, b]", "from: a, to: b", "a link from b to a"),
    ],
)
def test_a_bag_of_another_network_is_refused(recorded, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        list(read_log(recorded[0], parse_scenario(PAIR.text.replace(old, new))))


def bag_of(tmp_path, measurements):
    writer = BagWriter(tmp_path / "bag", PAIR.text)
    for namespace, measurement in measurements:
        topic = f"{namespace}/a/measurement"
        writer.add_topic(topic, MEASUREMENT)
        writer.write(topic, serialize_message(msg.Measurement(**asdict(measurement))), 0)
    writer.close()
    return tmp_path / "bag"


def test_a_bag_keeps_a_measurement_that_lacks_a_reading(tmp_path):
    sent = replace(Plant(PAIR).sample().measurements["a"], state=[math.nan, 1.0])
    (step,) = read_log(bag_of(tmp_path, [("/left", sent)]), PAIR)
    assert repr(step["a"].state) == "[nan, 1.0]"


def test_a_bag_of_two_networks_is_refused(tmp_path):
    sent = Plant(PAIR).sample().measurements["a"]
    with pytest.raises(InputError, match="/left and /right"):
        list(read_log(bag_of(tmp_path, [("/left", sent), ("/right", sent)]), PAIR))
