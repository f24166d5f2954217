# The parent's input sticks where it no longer acts on the parent, but does on the child.
sample_time: 0.1
duration: 8
models:
  up:
    states: {x: {limits: [-1, 2], noise: 0.003}}
    inputs: {u: {limits: [0, 1]}}
    dynamics: {x: "-x + min(u, 0.75)"}
    setpoint: {x: 0.7, u: 0.7}
  down:
    states: {x: {limits: [-2, 2], noise: 0.0001}}
    inputs: {u: {limits: [-3, 3]}}
    dynamics: {x: -x + u}
    coupling: {x: 0.5*parent.u}
certificate: optional
subsystems: {p: {model: up}, c: {model: down}}
links: [{from: p, to: c}]
events:
  - {at: 5, subsystem: p, fault: {stuck: {u: 1}}}
