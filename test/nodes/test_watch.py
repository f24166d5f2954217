"""`pnp-fdc watch` in a real browser, over two runs and a replay."""

import json
import os
import re
import signal
from urllib.request import urlopen

from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy
from selenium import webdriver

from nodes.runs import COMMAND, JAM, TANKS, Job, Lab, ring, succeed
from report.test_report import MARKUP, browser  # noqa: F401

NEWCOMER = "subsystems: {extra: {model: oscillator}}\nlinks: [{from: osc1, to: extra}]\n"
# Its first event is told before any watcher listens.
NAMED_TANKS = (
    TANKS.replace("events: [", "events: [{at: 0, subsystem: tank1, fault: {gain: {pump: 1}}}, ")
    + f"name: {json.dumps(MARKUP)}\n"
)
TEXTS = "return [...document.querySelectorAll(arguments[0])].map(x => x.textContent)"


def watch(lab: Lab) -> tuple[Job, str]:
    job = lab.start(*COMMAND, "watch", "--port", 0, "--namespace", "lab")
    return job, job.until(lambda: re.search(r"http://127\.0\.0\.1:\d+/", job.said))[0]


def subscriptions(node: Node) -> dict[str, ReliabilityPolicy]:
    """Those of the watchers, by topic."""
    return {
        topic: end.qos_profile.reliability
        for topic, _ in node.get_topic_names_and_types()
        for end in node.get_subscriptions_info_by_topic(topic)
        if end.node_name.startswith("_watch")
    }


def test_the_page_follows_one_network_after_another_without_a_reload(
    lab: Lab,
    node: Node,
    browser: webdriver.Chrome,  # noqa: F811
) -> None:
    watcher, address = watch(lab)
    browser.get(address)
    browser.execute_script("window.first = true")

    def texts(selector: str) -> list[str]:
        return browser.execute_script(TEXTS, selector)

    def see(selector: str, pattern: str) -> None:
        watcher.until(lambda: any(re.search(pattern, text) for text in texts(selector)))

    see("#verdict", "Waiting for a network.*under /lab")
    events = f"events: [{{at: 2.5, subsystem: osc3, {JAM}}}]"
    run = lab.run(ring(4, more=events), "--namespace", "lab", "--layout", "direct")
    see("#verdict.severe", r"^osc3 is faulty\.3 of 4 .*force is stuck at")
    assert f"{os.environ['ROS_DOMAIN_ID']} pnp-fdc watch --namespace /lab\n" in run.said
    for row in ("alarmosc3velocity", "causeosc3.*force is stuck at", "unplugosc3"):
        see("#timeline tr", row)
    assert texts("circle.faulty") == ["osc3: faulty, unplugged"]
    assert texts("#network path.open")
    assert texts("#chosen h2") == ["osc3 faulty"]
    assert (len(texts("#chosen path.limit")), len(texts("#chosen path.threshold"))) == (6, 2)
    assert texts("#chosen path.dot"), "a residual beyond its threshold"
    reliable = {x for x, kind in subscriptions(node).items() if kind == ReliabilityPolicy.RELIABLE}
    assert reliable == {"/lab/events", "/lab/plant/setup", "/lab/replay/plant/setup"}

    succeed("inject", "osc3", "repair: {state: {position: 1, velocity: 0}}", "--namespace", "lab")
    see("#timeline tr", " splugosc3")
    see("#verdict.clean", r"^No alarm stands\.4 of 4")
    assert not texts("circle.faulty, #network path.open")

    succeed("join", lab.write(NEWCOMER), "--namespace", "lab")
    see("#subsystems tr", r"^extraplugged.*\d%")
    assert texts("#chosen path.dot"), "the samples from before the join are kept"
    results = run.interrupt()
    see("#verdict", "^The run has ended")
    counted = {"/lab/plant/record", "/lab/events"}
    watcher.until(lambda: not counted & subscriptions(node).keys())

    replay = lab.start(*COMMAND, "replay", results.folder, "--namespace=lab", "--rate=4", "--loop")
    see("header", "replay5 subsystems")
    see("#timeline tr", "alarmosc3velocity")
    see("#chosen path.dot", "")
    replay.close()
    see("#verdict", "^The network has gone")

    run = lab.run(NAMED_TANKS, "--namespace", "lab")
    see("#chosen .legend", "reference")
    assert texts("header b") == [MARKUP]
    assert not texts("body img, body script, [onerror]")
    see("#timeline tr", "^0 sfaulttank1")
    assert "osc" not in texts("main")[0]
    os.killpg(run.popen.pid, signal.SIGSTOP)
    late, other = watch(lab)
    see("#verdict", "^The network has gone")
    os.killpg(run.popen.pid, signal.SIGCONT)
    see("#verdict", "of 2 subsystems in service")

    late.until(lambda: b'class="kind fault"' in urlopen(other).read())
    late.interrupt()

    assert browser.execute_script("return window.first")
    browser.execute_script("document.querySelector('#subsystems tr:last-child a').click()")
    see("#chosen h2", "^tank2")
    loaded = browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(entry["name"].startswith(address) for entry in loaded)
    assert browser.get_log("browser") == []
    watcher.popen.terminate()
    watcher.finish()
    watcher.until(lambda: texts(".unserved #unserved"), running=False)
