"""Our own coding of signals, beside that of rclpy and of rosbags."""

from dataclasses import fields

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message

from pnp_fdc import msg, signals
from pnp_fdc.diagnosis import exchange
from pnp_fdc.logs.bag_types import typestore
from pnp_fdc.ros.cdr import Codec

KINDS = ("Measurement", "Command", "Exchange", "Verdict", "PlantState", "PlantRecord", "Event")
ELEMENTS = {
    "double": st.floats(),
    "int64": st.integers(-(2**63), 2**63 - 1),
    "uint64": st.integers(0, 2**64 - 1),
    "int32": st.integers(-(2**31), 2**31 - 1),
    "uint8": st.integers(0, 255),
    "boolean": st.booleans(),
    "string": st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=5),
}
COMMAND = signals.Command("osc1", 3, [1.0], "free")


def contents(name):
    def field(declared):
        element = declared.removeprefix("sequence<").removesuffix(">")
        if element == declared:
            return ELEMENTS[element]
        return st.lists(ELEMENTS[element], max_size=3).map(tuple if element == "string" else list)

    declared = getattr(msg, name).get_fields_and_field_types()
    return st.fixed_dictionaries({key: field(kind) for key, kind in declared.items()})


def plain(message, names):
    """As text, in which NaN equals NaN."""
    values = (getattr(message, name) for name in names)
    return repr([x if isinstance(x, str | int | float) else list(x) for x in values])


@pytest.mark.parametrize("name", KINDS)
def test_signals_are_coded_as_rclpy_and_rosbags_code_their_messages(name):
    kind, type_name, store = (
        getattr(exchange if name == "Exchange" else signals, name),
        f"pnp_fdc/msg/{name}",
        typestore(),
    )
    codec, names = Codec(kind), [field.name for field in fields(kind)]

    @settings(max_examples=60)
    @given(contents(name))
    def check(content):
        message, digest = getattr(msg, name)(**content), content.pop("scenario")
        signal = kind(**content)
        ours = codec.encode(signal, digest)
        back = deserialize_message(ours, type(message))
        assert (back.scenario, plain(back, names)) == (digest, plain(signal, names))
        foreign = store.deserialize_cdr(ours, type_name)
        assert bytes(store.serialize_cdr(foreign, type_name)) == ours
        big_endian = bytes(store.serialize_cdr(foreign, type_name, little_endian=False))
        for data in (serialize_message(message), ours, ours, big_endian):
            assert repr(codec.decode(data)) == repr((digest, signal))

    check()


def test_messages_of_one_size_and_different_shapes_are_told_apart():
    codec = Codec(signals.Verdict)
    verdicts = [
        signals.Verdict(subsystem, 1, residual, threshold, since=[], estimate=[], radius=[])
        for subsystem in ("osc1", "osc2")
        for residual, threshold in (([1.0], [2.0, 3.0]), ([1.0, 2.0], [3.0]))
    ]
    coded = [codec.encode(verdict, 7) for verdict in verdicts]
    assert len(set(map(len, coded))) == 1
    assert [codec.decode(data)[1] for data in coded * 2] == verdicts * 2


def test_what_is_no_such_message_is_refused():
    codec = Codec(signals.Command)
    whole = codec.encode(COMMAND, 7)
    endless = whole[:12] + b"\xff\xff\xff\xff" + whole[16:]
    spoilt = [b"\0\7" + whole[2:], endless, whole.replace(b"osc1", b"\xffsc1")]
    spoilt.append(whole.replace(b"osc1\0", b"osc1!"))
    for data in (*(whole[:size] for size in range(len(whole))), *spoilt):
        with pytest.raises(ValueError, match="not a Command"):
            codec.decode(data)
    assert codec.decode(whole) == (7, COMMAND)
