# The three machines of the WSCC 9-bus grid, in the classical model of Anderson and Fouad, Power
# System Control and Stability, Example 2.6: inertias, voltages, angles and the reduced admittances.
# Per unit of 100 MVA, radians, seconds. The book holds the mechanical power constant. Taking it as
# an input, up to each machine's rating, is ours, and so are the start, noise and weights.
format: 1
certificate: optional
sample_time: 0.02
duration: 4
models:
  machine:
    parameters: {H: 1, E: 1, G: 0, degrees: 0}
    states: {angle: {noise: 1e-4}, speed: {noise: 1e-3}}
    inputs: {power: {limits: [0, 1]}}
    definitions: {gain: 2*pi*60/(2*H)}
    dynamics: {angle: speed, speed: gain*(power - E^2*G)}
    coupling: {speed: -gain*EE*(Gij*cos(angle - parent.angle) + Bij*sin(angle - parent.angle))}
    setpoint: {angle: degrees*pi/180, power: auto}
    controller: {weights: {angle: 100, speed: 1, power: 1}}
subsystems:
  g1:
    model: machine
    parameters: {H: 23.64, E: 1.0566, G: 0.8455, degrees: 2.2717}
    limits: {power: [0, 2.475]}
  g2:
    model: machine
    parameters: {H: 6.4, E: 1.0502, G: 0.42, degrees: 19.7315}
    limits: {power: [0, 1.92]}
    initial: {angle: 0.51, speed: 4}
  g3:
    model: machine
    parameters: {H: 3.01, E: 1.017, G: 0.277, degrees: 13.1752}
    limits: {power: [0, 1.28]}
    initial: {angle: 0.33, speed: 2.4}
links:
  - {between: [g1, g2], parameters: {EE: 1.0566*1.0502, Gij: 0.2871, Bij: 1.5129}}
  - {between: [g1, g3], parameters: {EE: 1.0566*1.017, Gij: 0.2096, Bij: 1.2256}}
  - {between: [g2, g3], parameters: {EE: 1.0502*1.017, Gij: 0.2133, Bij: 1.0879}}
