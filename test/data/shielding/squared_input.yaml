# The parent's input acts nonlinearly, and sticks where its slope is small.
sample_time: 0.1
duration: 8
models:
  up:
    states: {x: {limits: [-1, 2], noise: 0.003}}
    inputs: {u: {limits: [0, 1]}}
    dynamics: {x: -x + u^2}
    setpoint: {x: 0.49, u: 0.7}
  down:
    states: {x: {limits: [-2, 2], noise: 0.0001}}
    inputs: {u: {limits: [-3, 3]}}
    dynamics: {x: -x + u}
    coupling: {x: 0.5*parent.u}
certificate: optional
subsystems: {p: {model: up}, c: {model: down}}
links: [{from: p, to: c}]
events:
  - {at: 5, subsystem: p, fault: {stuck: {u: 0.1}}}
