"""The live page and its server, fed with samples that are made here."""

import re
import socket
import tracemalloc
from contextlib import ExitStack
from dataclasses import replace
from html import unescape
from http.client import HTTPConnection

import pytest

from pnp_fdc.cli.main import main
from pnp_fdc.errors import InputError
from pnp_fdc.scenario import extend_scenario, load_scenario, parse_scenario
from pnp_fdc.signals import Event, PlantRecord, Verdict
from pnp_fdc.watch import window
from pnp_fdc.watch.page import draw
from pnp_fdc.watch.server import serving
from pnp_fdc.watch.story import MOST_EVENTS, Standing, Story

RING = parse_scenario(
    load_scenario("vdp_ring").text.replace("count: 20", "count: 3").replace("osc11", "osc2")
)
WELL = {name: Standing("plugged", 0.2, "certified") for name in RING.subsystems}


def feed(story, steps, *, residual=0.1, silent=(), skipped=(), count=3):
    """Each sample comes at its own time, and the supervisor answers after the last."""
    for step in steps:
        now, states, inputs = step / 10, [0.5] * 2 * count, [1.0] * count
        for name in list(story.scenario.subsystems)[:count]:
            if name not in silent:
                verdict = Verdict(name, step, [residual] * 2, [1.0] * 2, skipped=name in skipped)
                story.hear_verdict(verdict, now)
        record = PlantRecord(
            step=step,
            state=states,
            measured=states,
            shared=[],
            command=inputs,
            applied=inputs,
            loads=[],
            plugged=[True] * count,
        )
        story.hear_record(record, now)
        story.settle(now + 1)
    story.hear_status("ring", now, WELL, now)


def page(story, now, **query):
    html = draw(lambda name, close_up: story.snapshot(name, now, close_up=close_up), query).decode()
    assert not re.search(r'="[^"]*\b(nan|inf)\b', html)
    return html.partition("<body>")[2]


def pieces(html):
    """In how many pieces the first state and the first residual are drawn."""
    lines = re.findall(r'<path d="([^"]*)" class="line true"', html)
    return lines[0].count("M"), lines[3].count("M")


def headline(html):
    style, words = re.search(r'id="verdict" class="(\w+)"><h1>(.*?)</h1>', html).groups()
    return style, unescape(words)


@pytest.fixture
def story():
    return Story([RING], 0.0, is_replay=False)


def test_one_missed_sample_or_verdict_is_a_gap_and_one_peak_shows(story):
    feed(story, range(1000))
    assert pieces(page(story, 100)) == (1, 1)
    feed(story, range(1001, 1302))
    feed(story, [1302], silent=["osc1"])
    feed(story, [1303], residual=1.5)
    feed(story, range(1304, 1700))
    html = page(story, 170)
    assert pieces(html) == (2, 3)
    assert "1 sample did not reach this page" in html
    assert "peak 150% of its threshold" in html
    assert pieces(page(story, 170, subsystem="osc2")) == (2, 2)
    assert pieces(page(story, 170, close="1")) == (1, 1)


def test_memory_does_not_grow(story, monkeypatch):
    def go_on(steps):
        feed(story, steps)
        for step in steps:
            story.hear_verdict(Verdict("osc1", step, [0.0] * 2, [1.0] * 2), step / 10)
        return tracemalloc.get_traced_memory()[0]

    monkeypatch.setattr("pnp_fdc.watch.story._WAITING_VERDICTS", 30)
    tracemalloc.start()
    try:
        before, after = go_on(range(100)), go_on(range(100, 2100))
    finally:
        tracemalloc.stop()
    assert after - before < 50_000
    assert story.snapshot("", 210).excerpt.steps.tolist() == list(range(300, 2100))
    fast = window.Window([replace(RING, sample_time=1e-5)])
    assert fast.length * len(fast.excerpt("osc1").titles) <= window.MOST_CELLS


def test_a_flood_of_routine_events_leaves_the_alarm_and_old_ones_leave_the_charts(story):
    story.hear_event(Event(1, 0.1, "fault", "osc2"))
    story.hear_event(Event(2, 0.2, "alarm", "osc2", "<b>"))
    for step in range(3, 2 * MOST_EVENTS):
        story.hear_event(Event(2000 + step, 200 + step / 10, "set", "osc2"))
    feed(story, range(1000, 2400))
    html = page(story, 240)
    assert len(story.snapshot("", 240).events) == MOST_EVENTS
    assert "<td>&lt;b&gt;</td>" in html
    assert 'class="bar faulty"' in html
    assert 'class="moment alarm"' not in html


def test_a_join_keeps_the_past_and_a_new_pass_of_a_replay_drops_it(story):
    feed(story, range(50))
    story.extend([RING, extend_scenario(RING, "subsystems: {extra: {model: oscillator}}")])
    feed(story, range(50, 60))
    feed(story, range(60, 70), count=4)
    story.hear_event(Event(65, 6.5, "alarm", "extra"))
    assert pieces(page(story, 7, subsystem="osc1")) == pieces(page(story, 7)) == (1, 1)
    assert story.snapshot("extra", 7).excerpt.series().rows == 70
    feed(story, range(5))
    seen = story.snapshot("", 0.5)
    assert (seen.excerpt.steps.tolist(), seen.events) == ([0, 1, 2, 3, 4], [])


def test_the_banner_is_green_only_while_all_is_known_to_be_well(story):
    assert headline(page(story, 30)) == ("idle", "The network is starting.")
    feed(story, range(10))
    assert headline(page(story, 1)) == ("clean", "No alarm stands.")
    for standing, expected in (
        (Standing("accused"), ("severe", "osc2 is accused.")),
        (Standing("lost"), ("warning", "osc2 is lost.")),
        (Standing("plugged", 0.1, "fallback"), ("warning", "osc2 is without guarantee.")),
        (Standing("plugged", problem="stale"), ("warning", "osc2 is without sound readings.")),
    ):
        story.hear_status("ring", 0.9, WELL | {"osc2": standing}, 1)
        assert headline(page(story, 1)) == expected
    feed(story, range(10, 20), skipped=["osc1"])
    assert headline(page(story, 2)) == ("warning", "osc1 is not judged.")
    assert 'class="unjudged"' in page(story, 2)
    assert headline(page(story, 9)) == ("warning", "The network has gone.")
    story.hear_status("ring", 1.9, WELL, 9)
    assert headline(page(story, 9)) == ("warning", "No samples are coming.")
    story.hear_verdict(Verdict("osc1", 20, [0.0] * 2, [1.0] * 2), 20)
    assert headline(page(story, 20)) == ("warning", "The supervisor is silent or inactive.")
    story.hear_status("ring", 1.9, WELL, 20)
    assert headline(page(story, 20)) == ("warning", "The supervisor is silent or inactive.")
    story.has_ended = True
    assert headline(page(story, 20)) == ("idle", "The run has ended.")
    story.hear_event(Event(20, 2.0, "failed", "", "", "the rig is silent."))
    assert headline(page(story, 20)) == ("severe", "The run has failed.")


def test_the_server_only_reads_answers_no_foreign_host_and_outlasts_stalled_browsers():
    def ask(method="GET", path="/", **headers):
        connection = HTTPConnection("127.0.0.1", port, timeout=30)
        connection.request(method, path, headers=headers)
        with connection.getresponse() as reply:
            return reply.status, b"secret" in reply.read()

    def large(query):
        return b"secret" * int(query.get("times", 1))

    with serving(0, large, "default-src 'none'") as address, ExitStack() as stalled:
        port = int(re.fullmatch(r"http://127\.0\.0\.1:(\d+)/", address)[1])
        for words in (b"", b"GET /?times=3000000 HTTP/1.1\r\nHost: localhost\r\n\r\n"):
            stalled.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(words)
        assert ask() == ask(Host="localhost:9000") == (200, True)
        for host in ("example.org", f"localhost.example.org:{port}", "127.0.0.1@example.org", ""):
            assert ask(Host=host) == (403, False)
        assert ask(path="/live.js") == (404, False)
        assert ask("POST") == (501, False)
        with pytest.raises(InputError, match="another --port"), serving(port, large, ""):
            pass


@pytest.mark.parametrize("port", ["65536", "-1", "http"])
def test_a_bad_port_is_refused(port, capsys):
    with pytest.raises(SystemExit):
        main(["watch", "--port", port])
    assert "is not a port" in capsys.readouterr().err
