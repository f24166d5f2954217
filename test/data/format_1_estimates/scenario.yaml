format: 1
name: carts
sample_time: 0.1
duration: 4
when_unplugged: runs_on
models:
  cart:
    parameters: {m: {value: 1, tolerance: 2%}}
    states: {x: {limits: [-1, 1], noise: 1e-3}, v: {limits: [-2, 2], measured: false}}
    inputs: {force: {limits: [-5, 5]}}
    dynamics: {x: v, v: (force - 0.5*v - x)/m}
    coupling: {v: 0.2*(parent.x - x)/m}
    setpoint: {x: 0.2, v: 0, force: auto}
subsystems:
  a: {model: cart}
  b: {model: cart}
links: [{between: [a, b]}]
events:
  - {at: 1.5, subsystem: a, fault: {bias: {x: 0.2}}}
  - {at: 2.5, subsystem: a, repair: {}}
