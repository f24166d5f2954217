# Two stirred tank reactors in series, with an exothermic first-order reaction. Litres, kelvins, minutes
# turned to seconds; the tanks are cooled through their jackets.
format: 1
sample_time: 3
duration: 600
models:
  reactor:
    parameters: {q: 0.01667, k0: 1.2e9, E: 8750, heat: 209.2, cool: 0.03487, feed: 1, Tin: 350, T0: 325}
    states:
      c: {limits: [0.6, 1], noise: 2e-3}
      T: {limits: [320, 330], noise: 0.05}
    inputs:
      jacket: {limits: [260, 340]}
    dynamics:
      c: q*(feed - c) - k0*exp(-E/T)*c
      T: q*(Tin - T) + heat*k0*exp(-E/T)*c + cool*(jacket - T)
    coupling:
      c: 0.3*q*(parent.c - feed)
      T: 0.3*q*(parent.T - Tin)
    setpoint:
      c: q*feed/(q + k0*exp(-E/T0))
      T: T0
      jacket: T0 - (q*(Tin - T0) + heat*k0*exp(-E/T0)*q*feed/(q + k0*exp(-E/T0)))/cool
subsystems:
  first: {model: reactor, initial: {T: 322}}
  second: {model: reactor}
links:
  - {from: first, to: second}
events:
  - {at: 300, subsystem: second, fault: {parameter: {cool: 0.02}}}
