# The parent's estimate of its load absorbs an actuator fault that its child feels.
sample_time: 0.1
duration: 12
models:
  up:
    states: {x: {limits: [-2, 2], noise: 0.001}}
    inputs: {u: {limits: [-2, 2]}}
    loads: {d: {limits: [-0.3, 0.3], measured: false, rate: 0.05}}
    dynamics: {x: -x + u + d}
    setpoint: {x: 0, u: -d}
  down:
    states: {x: {limits: [-2, 2], noise: 0.0001}}
    inputs: {u: {limits: [-3, 3]}}
    dynamics: {x: -x + u}
    coupling: {x: 0.5*parent.u}
subsystems: {p: {model: up}, c: {model: down}}
links: [{from: p, to: c}]
events:
  - {at: 5, subsystem: p, fault: {stuck: {u: 0}}}
