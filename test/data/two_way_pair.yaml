# Two masses that feel each other. A fault in one must not raise its own threshold through the other.
sample_time: 0.1
duration: 5
certificate: optional
models:
  m:
    states: {x: {limits: [-1, 1], noise: 1e-5}, v: {limits: [-2, 2], noise: 1e-5}}
    inputs: {u: {limits: [-10, 10]}}
    dynamics: {x: v, v: -v + u}
    coupling: {v: 1*(parent.x - x)}
subsystems: {s: {model: m, noise: {v: 0.01}}, fine: {model: m}}
links: [{between: [s, fine]}]
