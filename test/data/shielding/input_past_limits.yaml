# A fault takes the parent's input past its limits, and the child feels that input.
sample_time: 0.1
duration: 8
models:
  up:
    states: {x: {limits: [-1, 2], noise: 0.001}}
    inputs: {u: {limits: [0, 1]}}
    dynamics: {x: -x + u}
    setpoint: {x: 0.7, u: 0.7}
  down:
    states: {x: {limits: [-2, 2], noise: 0.001}}
    inputs: {u: {limits: [-3, 3]}}
    dynamics: {x: -x + u}
    coupling: {x: 0.5*parent.u}
subsystems: {p: {model: up}, c: {model: down}}
links: [{from: p, to: c}]
events:
  - {at: 5, subsystem: p, fault: {gain: {u: 2}}}
