"""A wrong file is refused with its line, its key, the cause and a way out."""

import random
import re
import time

import pytest

from pnp_fdc.errors import InputError
from pnp_fdc.scenario import parse_scenario

GOOD = """\
format: 1
sample_time: 0.1
duration: 5
models:
  m:
    parameters: {k: 2}
    states:
      x: {limits: [-1, 1], noise: 1e-3}
    inputs: {u: {limits: [-2, 2]}}
    loads: {d: {limits: [0, 1]}}
    dynamics: {x: u - k*x + d}
    coupling: {x: c*parent.x}
    setpoint: {u: -d}
    constraints: [x + u <= 2]
    diagnoser: {filters: [0.5]}
subsystems:
  a: {model: m, initial: {d: 0.5}}
  b: {model: m, count: 2}
  z: {model: m, shares: [a.x]}
links:
  - {from: a, to: z, parameters: {c: 1}}
events:
  - {at: 1, subsystem: a, set: {d: 1}}
  - {at: 2, subsystem: z, fault: {bias: {a.x: 1}}}
hosts: {one: [a, b], two: [z]}
rig:
  {protocol: udp, address: "127.0.0.1:5001", listen: 5002, type: float32, byte_order: big,
   delay: 0.01, subsystems: [z], safe: {u: 1}, read: [{variable: z.x, at: 0}, z.d]}
"""


@pytest.mark.parametrize(
    ("old", "new", "line", "said"),
    [
        ("format: 1", "format: 2\nnovelty: 1", 1, "format: this version reads format 1"),
        ("duration", "duratoin", 3, "Did you mean 'duration'?"),
        ("duration: 5", "sample_time: 5", 3, "repeated from line 2"),
        ("sample_time: 0.1\n", "", 1, "'sample_time' is missing"),
        ("0.1", "0,1", 2, "decimals with a point"),
        ("0.1", "0", 2, "sample_time: too short"),
        ("0.1", "100 ms", 2, "expected a number, found '100 ms'"),
        ("k: 2", "k: .nan", 6, "parameters.k: expected a number"),
        ("k: 2", "k: .inf", 6, "expected a finite number"),
        ("k: 2", "k: 2,5", 6, "decimals with a point"),
        ("k: 2", "k:2", 6, "space after each colon"),
        ("k: 2", "x: 2", 6, "already one of the states"),
        ("k: 2", "k-1: 2", 6, "cannot be used in an equation"),
        ("k: 2", "k: !!python/name:os.getcwd ''", 6, "has no meaning here"),
        ("k: 2", "k: *nowhere", 6, "unknown alias"),
        ("{k: 2}", "&loop {k: *loop}", 6, "unknown alias"),
        ("{k: 2}", "{k: 2", 7, "from line 6"),
        ("    states", "\tstates", 7, "indented with a tab"),
        ("[-1, 1]", "[1, -1]", 8, "states.x.limits: the limits are reversed. Write [-1, 1]"),
        ("1e-3", "-1e-3", 8, "negative"),
        ("      x:", "      w:\n      x:", 12, "'w' has no equation"),
        ("      x:", "      plugged:\n      x:", 8, "its own column"),
        ("[-2, 2]", "[-2, .inf]", 9, "inputs need two finite limits"),
        ("k*x", "K*x", 11, "dynamics.x: unknown name 'K'. Did you mean 'k'?"),
        ("k*x", "parent.x", 11, "Move its term to `coupling`"),
        ("k*x", "min(k, x)", 11, "quote an expression that has commas"),
        ("parent.x", "parent.xx", 12, "on the link from 'a' to 'z' (f.yaml:21)"),
        (", parameters: {c: 1}", "", 12, "give it in the link's `parameters`"),
        ("u: -d", "u: -x", 13, "takes parameters, loads and references"),
        ("x + u <=", "x*u <=", 17, "not linear in 'x'"),
        ("x + u <=", "x + u <", 14, "expected <= or >="),
        ("[0.5]", "[1]", 15, "[0, 1)"),
        ("{d: 0.5}", "{d: 2}", 17, "outside the limits of 'd'"),
        ("[0, 1]", "[0.5, 1]", 18, "would start at 0"),
        ("  b:", "  my-tank:", 18, "such as 'my_tank2'"),
        ("  z:", "  plant:", 19, "another node"),
        ("  z:", "  b2:", 19, "'b2' is taken"),
        ("count: 2", "count: 1e9", 18, "from 1 to 100000"),
        ("[a.x]", "[b1.x]", 19, "'b1' is not a parent of 'z'"),
        ("from: a, to: z", "from: z, to: z", 21, "linked to itself"),
        ("from: a, to: z", "from: a", 21, "not a link"),
        ("c: 1", "c: 1, cc: 2", 21, "does not use 'cc'"),
        ("links:\n", "links:\n  - {between: [a, z], parameters: {c: 1}}\n", 22, "on line 21"),
        ("{d: 1}", "{d: 3}", 23, "outside the limits of 'd'"),
        ("set: {d: 1}", "plug: true, unplug: true", 23, "exactly one"),
        ("at: 1, ", "", 23, "'at' is missing"),
        ("{a.x: 1}", "{u: 1}", 24, "unknown sensor 'u'"),
        ("[a, b]", "[a]", 25, "'b1' is on no host"),
        ("two: [z]", "two: [z, a]", 25, "on 'one' already"),
        (", byte_order: big", "", 26, "'byte_order' is missing"),
        ("delay: 0.01, ", "", 26, "'delay' is missing"),
        ("byte_order", "word_order", 27, "a udp rig has no 'word_order'"),
        (":5001", "", 27, "is no address"),
        ("float32", "int16", 28, "fewer than 8 steps"),
        ("float32", "uint16", 28, "uint16 cannot hold"),
        ("safe: {u: 1}", "safe: {u: 3}", 28, "outside its limits"),
        (", z.d]", "]", 28, "'z.d' has no channel"),
        (", z.d]", ", {variable: z.d, at: 2}]", 28, "in the same place"),
        (", z.d]", ", z.d, echo]", 28, "Add that to `write`"),
        ("hosts", "monitor_only: true\nhosts", 27, "'a' is on no rig"),
        ("hosts", "---\nhosts", 26, "a second document"),
    ],
)
def test_mistake(old: str, new: str, line: int, said: str) -> None:
    assert old in GOOD
    with pytest.raises(InputError) as caught:
        parse_scenario(GOOD.replace(old, new, 1), "f.yaml")
    assert said in str(caught.value)
    assert str(caught.value).startswith(f"f.yaml:{line}: ")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is empty"),
        ("```yaml\na: 1\n```", "code fence"),
        ("%YAML 1.9\n---\na: 1", "not valid YAML"),
        ('a: "\\UFFFFFFFF"', "not valid YAML"),
        ('a: "\\ud800"', "control character"),
        ("[" * 100_000, "32 levels"),
        ("- " * 100_000, "32 levels"),
        (
            "a0: &a0 [x, x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
            "2000000 values",
        ),
    ],
    ids=["empty", "fence", "version", "escape", "surrogate", "brackets", "dashes", "aliases"],
)
def test_hostile_file_is_refused_at_once(text: str, said: str) -> None:
    started = time.process_time()
    with pytest.raises(InputError, match=said):
        parse_scenario(text)
    assert time.process_time() - started < 2


def mutated(draw: random.Random) -> str:
    tokens = re.findall(r"[\w.]+|\s+|.", GOOD)
    odd = ["", "~", "[]", "{}", "[[1]]", "{a: 1}", "1e400", "-1", "0", "1e-320", "1e308", "²", "''"]
    odd += [".nan", "true", "&x ", "*x", "<<", "? ", "!", "|", "\n", '"', "%", "1/0", "9" * 5000]
    words = [place for place, token in enumerate(tokens) if token[0].isalnum()]
    for _ in range(draw.randint(1, 2)):
        place = draw.choice(words) if draw.random() < 0.8 else draw.randrange(len(tokens))
        tokens[place] = draw.choice(odd) if draw.random() < 0.6 else tokens[draw.choice(words)]
    return "".join(tokens)


def test_mutated_files_load_or_are_refused_with_a_line() -> None:
    draw, loaded = random.Random(3), 0
    for _ in range(500):
        try:
            loaded += bool(parse_scenario(mutated(draw), "f.yaml").subsystems)
        except InputError as error:
            assert re.match(r"f\.yaml:\d+: ", str(error))
    assert loaded > 5
