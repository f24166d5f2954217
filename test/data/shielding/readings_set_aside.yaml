# The parent sets the first readings of its fault aside, and its discrete child has a fine sensor.
sample_time: 0.1
duration: 8
models:
  up:
    discretization: none
    states: {x: {limits: [-2, 2], noise: 0.001}}
    inputs: {u: {limits: [-2, 2]}}
    dynamics: {x: 0.9*x + 0.1*u}
    diagnoser: {spikes: 2}
  down:
    discretization: none
    states: {x: {limits: [-2, 2], noise: 1e-6}}
    inputs: {u: {limits: [-3, 3]}}
    dynamics: {x: 0.9*x + 0.1*u}
    coupling: {x: 0.05*parent.x}
subsystems: {p: {model: up}, c: {model: down}}
links: [{from: p, to: c}]
events:
  - {at: 5, subsystem: p, fault: {add: {x: 0.1}}}
