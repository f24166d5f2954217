import pytest

from pnp_fdc.calibration.yaml_edit import edited

CASES = {
    "a number": ("a: {b: 1,  c: 2}  # note\n", {"a.b": "3"}, "a: {b: 3,  c: 2}  # note\n"),
    "quoted": ("a: '1/3' # c\n", {"a": "0.3"}, "a: 0.3 # c\n"),
    "a new key in flow style": ("a: {b: 1, }\n", {"a.c": "2"}, "a: {b: 1, c: 2, }\n"),
    "an empty mapping": ("a: {}\n", {"a.c": "2"}, "a: {c: 2}\n"),
    "no value": ("a:  # c\nb: 1\n", {"a.c": "2"}, "a: {c: 2}  # c\nb: 1\n"),
    "a new key in block style": (
        "a:\n   b: [1,\n     2] # one\n\n# next\nd: 1",
        {"a.c": "2", "e": "3"},
        "a:\n   b: [1,\n     2] # one\n   c: 2\n\n# next\nd: 1\ne: 3",
    ),
    "two new keys at one place": (
        "a:\n  b:\n    c: 1\n",
        {"a.b.d": "2", "a.e": "3"},
        "a:\n  b:\n    c: 1\n    d: 2\n  e: 3\n",
    ),
    "a number that gets keys": ("a: 1\n", {"a.tolerance": "2"}, "a: {value: 1, tolerance: 2}\n"),
    "an anchor alone": ("a: &n 1\nb: *n\n", {"a": "2"}, "a: &n 2\nb: 1\n"),
    "an anchor with its alias": ("a: &n 1\nb: *n\n", {"a": "2", "b": "2"}, "a: &n 2\nb: *n\n"),
    "an alias": ("a: &n {x: 1}\nb: *n\n", {"b.x": "2"}, "a: &n {x: 1}\nb: {<<: *n, x: 2}\n"),
    "a merged key": (
        "a: &n {x: {y: 1, z: 2}}\nb: {<<: *n}\n",
        {"b.x.y": "3"},
        "a: &n {x: {y: 1, z: 2}}\nb: {<<: *n, x: {y: 3, z: 2}}\n",
    ),
    "a new key under an anchor": (
        "a: &n {x: 1}\nb: *n\n",
        {"a.y": "2"},
        "a: {<<: &n {x: 1}, y: 2}\nb: *n\n",
    ),
    "the same in block style": (
        "a: &n\n  x: 1  # c\nb: *n\n",
        {"a.y": "2"},
        "a:\n  <<: &n\n    x: 1  # c\n  y: 2\nb: *n\n",
    ),
    "other scripts": ("# 😀\nθ:\xa0{é: 1}\n", {"θ.é": "2"}, "# 😀\nθ:\xa0{é: 2}\n"),
}


@pytest.mark.parametrize("case", CASES)
def test_only_what_is_asked_for_changes(case):
    before, changes, after = CASES[case]
    assert edited(before, {tuple(key.split(".")): x for key, x in changes.items()}) == after
