# A tolerance that costs most between the corners of the load's limits.
sample_time: 0.1
duration: 25
certificate: optional
models:
  m:
    parameters: {a: {value: 1, tolerance: 10%}}
    states: {x: {limits: [-5, 5], noise: 1e-3}}
    inputs: {u: {limits: [-20, 20]}}
    loads: {d: {limits: [-pi, pi]}}
    dynamics: {x: -x + u + a*sin(d)}
    setpoint: {x: 0, u: -a*sin(d)}
subsystems: {s: {model: m, initial: {d: 1.57}}}
events:
  - {at: 12, subsystem: s, fault: {add: {x: 0.05}}}
