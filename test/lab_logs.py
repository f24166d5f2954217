"""A healthy wheel and a healthy oven, logged in the forms that labs have."""

from datetime import datetime, timedelta

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from plants import ROOT

WHEEL, OVEN = (ROOT / "test" / "data" / "cases" / f"{name}.yaml" for name in ("wheel", "oven"))
WHEEL_TRUTH, OVEN_TRUTH = {"gain": 2.0, "lag": 0.3}, {"gain": 0.8, "lag": 45.0}
DEAD_TIME, EPOCH = 12, 1_760_000_000
STORE = get_typestore(Stores.ROS2_JAZZY)


def follow(target, lag_in_steps):
    values, kept = [target[0]], np.exp(-1 / lag_in_steps)
    for goal in target[:-1]:
        values.append(goal + (values[-1] - goal) * kept)
    return np.array(values)


def write_table(path, header, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows]))
    return path


def write_bag(path, messages, storage="SQLITE3", store=STORE):
    """Each message comes with its topic, and the nanoseconds at which it was recorded."""
    with Writer(path, version=8, storage_plugin=StoragePlugin[storage]) as bag:
        connections = {}
        for topic, time, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, kind, typestore=store)
            bag.write(connections[topic], time, store.serialize_cdr(message, kind))
    return path


def message(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def header(nanoseconds):
    stamp = message("builtin_interfaces/Time", *divmod(nanoseconds, 10**9))
    return message("std_msgs/Header", stamp, "")


def joint_state(nanoseconds, speed, names=("wheel",)):
    speeds, none = np.full(len(names), float(speed)), np.zeros(0)
    return message("sensor_msgs/JointState", header(nanoseconds), list(names), none, speeds, none)


def wheel_log(folder, form, seconds=20):
    """In steps of 1 ms. The command is sent every 50."""
    random, gain, lag = np.random.default_rng(3), *WHEEL_TRUTH.values()
    command = np.repeat(random.uniform(-4, 4, seconds), 1000).round(4)
    speed = follow(gain * command, 1000 * lag) + random.uniform(-0.019, 0.019, len(command))
    period, first = {"clean": (50, 0), "same_rate": (50, 13), "fast_state": (10, 3)}.get(
        form, (10, 0)
    )
    sent, read = range(0, len(command), 50), range(first, len(command), period)
    if form in ("SQLITE3", "MCAP"):
        now = [EPOCH * 10**9 + k * 10**6 for k in range(len(command))]
        messages = [
            ("/joint_states", now[k] + 500_000, joint_state(now[k], speed[k])) for k in read
        ]
        messages += [("/cmd", now[k], message("std_msgs/Float64", command[k])) for k in sent]
        return write_bag(folder / "wheel", sorted(messages, key=lambda x: x[1]), form)
    rows = [(k, command[k], speed[k] if form == "clean" else "") for k in sent]
    rows += [(k, "", speed[k]) for k in read if form != "clean"]
    rows = [(f"{EPOCH + k / 1000:.3f}", *rest) for k, *rest in sorted(rows, key=lambda x: x[0])]
    headings = ("__time", "/cmd/data", "/joint_states/wheel/velocity")
    return write_table(folder / "wheel.csv", headings, rows)


def oven_log(folder, form, seconds=720):
    """In steps of 1 s."""
    random, gain, lag = np.random.default_rng(3), *OVEN_TRUTH.values()
    power, steps = np.repeat(random.uniform(20, 80, seconds // 60).round(), 60), np.arange(seconds)
    acting = power[np.maximum(steps - DEAD_TIME, 0)] if form == "dead_time" else power
    heat = follow(20 + gain * acting, lag).round(1)
    heat = list(heat[steps // 10 * 10] if form == "held" else heat)
    if form == "status_text":
        heat[200], heat[450] = "Bad Input", "unavailable"
    if form == "spiky":
        heat[100], heat[333], heat[334], heat[600] = heat[100] + 9, 0.0, 0.0, 850.0
    if form == "on_change":
        power = [value if k % 60 == 0 else "" for k, value in enumerate(power)]
    dates = [datetime(2026, 1, 5, 8) + timedelta(seconds=k) for k in range(seconds)]
    rows, path = list(zip(dates, heat, power, strict=True)), folder / f"oven_{form}.csv"
    if form in ("by_tag", "tag_after_tag"):
        tagged = [row for at, t, q in rows for row in ((at, "TI101", t), (at, "QC101", q))]
        tagged.sort(key=lambda row: row[form == "tag_after_tag"])
        return write_table(path, ("Timestamp", "Tag", "Value"), tagged)
    return write_table(path, ("Timestamp", "TI101", "QC101"), rows)


def polled_oven_log(folder, mean_interval, delay=0, gain=lambda _: 1.0):
    """A logger that polls unevenly, while the power switches at times of its own."""
    random, lag = np.random.default_rng(5), OVEN_TRUTH["lag"]
    ticks = np.arange(72_000)  # of 10 ms
    power = random.uniform(20, 80, 20).round()[np.searchsorted(np.arange(1, 20) * 4137, ticks)]
    acting = OVEN_TRUTH["gain"] * gain(ticks / 100) * power[np.maximum(ticks - 100 * delay, 0)]
    heat = follow(20 + acting, 100 * lag) + 0.059 * random.choice([-1, 1], len(ticks))
    polls = np.append(0, (100 * mean_interval * random.uniform(0.6, 1.4, 2000)).cumsum()).astype(
        int
    )
    rows = [(k / 100 + 1e-6 * (k % 7), heat[k], power[k]) for k in polls[polls < len(ticks)]]
    return write_table(folder / "polled.csv", ("Timestamp", "TI101", "QC101"), rows)
