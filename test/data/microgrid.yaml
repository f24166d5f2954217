# Three buck converters that feed constant-power loads on a 48 V bus, joined by resistive lines.
format: 1
sample_time: 20e-6
duration: 0.02
models:
  converter:
    parameters: {L: 1.8e-3, C: 2.2e-3, R: 0.2, E: 100}
    states:
      V: {limits: [46, 50], noise: 5e-3}
      I: {limits: [-5, 25], noise: 0.02}
    inputs:
      duty: {limits: [0, 1]}
    loads:
      P: {limits: [200, 500]}
    dynamics:
      V: (I - P/V)/C
      I: (E*duty - R*I - V)/L
    coupling:
      V: (parent.V - V)/(line*C)
    setpoint: {V: 48, I: P/48, duty: (48 + R*P/48)/E}
subsystems:
  unit: {model: converter, count: 3, initial: {P: 300, V: {uniform: [47.5, 48.5]}}}
links:
  - {ring: unit, parameters: {line: 1}}
events:
  - {at: 0.005, subsystem: unit1, set: {P: 450}}
  - {at: 0.012, subsystem: unit2, fault: {parameter: {E: 80}}}
