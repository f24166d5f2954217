# Two reactors and a flash separator with recycle, of Liu, Munoz de la Pena and Christofides,
# Distributed Model Predictive Control of Nonlinear Process Systems (2009), from a public
# transcription of its Tables 4 and 5. That gives a density of 915, but only 0.15 makes its steady
# state one. Mass fractions, K, m^3/s, kJ/s. Limits, start, noise and weights are ours.
# Both reactors are one subsystem, since the separator feels the flows of both in one product.
format: 1
certificate: optional
sample_time: 0.5
duration: 100
models:
  reactors:
    parameters: {V1: 89.4, V2: 90, heat: 0.15*2.5, T0: 313}
    states:
      A1: &fraction {limits: [0, 1], noise: 1e-3}
      B1: *fraction
      T1: &temperature {limits: [300, 380], noise: 0.05}
      A2: *fraction
      B2: *fraction
      T2: *temperature
    inputs:
      F1: {limits: [4, 12]}
      F2: {limits: [0, 2]}
      Fr: {limits: [2, 6]}
      Q1: &heating {limits: [0, 30]}
      Q2: *heating
    definitions:
      first1: 0.336*exp(-813.4/(8.314*T1))*A1
      second1: 0.089*exp(-1247.1/(8.314*T1))*B1
      first2: 0.336*exp(-813.4/(8.314*T2))*A2
      second2: 0.089*exp(-1247.1/(8.314*T2))*B2
    dynamics:
      A1: F1*(1 - A1)/V1 - first1
      B1: -F1*B1/V1 + first1 - second1
      T1: F1*(T0 - T1)/V1 + (40*first1 + 50*second1)/2.5 + Q1/(heat*V1)
      A2: ((F1 + Fr)*(A1 - A2) + F2*(1 - A2))/V2 - first2
      B2: ((F1 + Fr)*(B1 - B2) - F2*B2)/V2 + first2 - second2
      T2: ((F1 + Fr)*(T1 - T2) + F2*(T0 - T2))/V2 + (40*first2 + 50*second2)/2.5 + Q2/(heat*V2)
    coupling:
      A1: Fr*(3.5*parent.A/(1.1 + 2.4*parent.A - 0.6*parent.B) - A1)/V1
      B1: Fr*(0.5*parent.B/(1.1 + 2.4*parent.A - 0.6*parent.B) - B1)/V1
      T1: Fr*(parent.T - T1)/V1
    setpoint:
      {A1: auto, B1: auto, T1: 337.02, A2: auto, B2: auto, T2: 344.43, F1: 8.3, F2: 0.5, Fr: 4, Q1: auto, Q2: auto}
    controller:
      weights: {A1: 100, B1: 100, T1: 0.1, A2: 100, B2: 100, T2: 0.1, F1: 0.1, F2: 0.1, Fr: 0.1, Q1: 0.01, Q2: 0.01}
  separator:
    parameters: {V: 13.27, heat: 0.15*2.5, purge: 0.5}
    states: {A: *fraction, B: *fraction, T: *temperature}
    inputs: {Q: *heating}
    definitions: {volatility: 1.1 + 2.4*A - 0.6*B}
    dynamics: {A: 0, B: 0, T: Q/(heat*V)}
    coupling:
      A: ((parent.F1 + parent.F2 + parent.Fr)*(parent.A2 - A) - (parent.Fr + purge)*(3.5*A/volatility - A))/V
      B: ((parent.F1 + parent.F2 + parent.Fr)*(parent.B2 - B) - (parent.Fr + purge)*(0.5*B/volatility - B))/V
      T: (parent.F1 + parent.F2 + parent.Fr)*(parent.T2 - T)/V
    setpoint: {A: auto, B: auto, T: 346.51, Q: auto}
    controller: {weights: {A: 100, B: 100, T: 0.1, Q: 0.01}}
subsystems:
  reactors: {model: reactors, initial: {A1: 0.5, B1: 0.2, T1: 320, A2: 0.3, B2: 0.2, T2: 325}}
  separator: {model: separator, initial: {A: 0.2, B: 0.3, T: 325}}
links: [{between: [reactors, separator]}]
