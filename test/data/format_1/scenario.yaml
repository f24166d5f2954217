format: 1
name: pair
sample_time: 0.1
duration: 3
models:
  tank:
    states: {level: {limits: [-1, 1], noise: 1e-3}}
    inputs: {pump: {limits: [-3, 3]}}
    loads: {demand: {limits: [0, 0.5]}}
    dynamics: {level: pump - level - demand}
    coupling: {level: 0.3*parent.level}
    setpoint: {pump: demand}
    controller: {weights: {level: 1, pump: 0.1}}
subsystems:
  a: {model: tank, initial: {level: 0.4}}
  b: {model: tank, shares: [a.level]}
links: [{between: [a, b]}]
events:
  - {at: 0.5, subsystem: b, set: {demand: 0.3}}
  - {at: 1, subsystem: a, fault: {stuck: {pump: 1}}}
  - {at: 2, subsystem: a, repair: {state: {level: 0.2}}}
