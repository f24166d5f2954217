# A ring of five rooms of which two are heated, with the equations, figures and limits of the example
# roomtemp5 in AMYTISS (Lavaei, Khaled, Soudjani and Zamani, 2020). Degrees Celsius; time in samples.
# Their Gaussian noise has no bound: the disturbance, sensors, set-point, start and weights are ours.
format: 1
certificate: optional
when_unplugged: runs_on
sample_time: 1
duration: 100
models:
  heated:
    discretization: none
    parameters: &room {wall: 0.3, outer: 0.022, outside: -1, heater: 0.05, hot: 50}
    states: &air {T: {limits: [19, 21], noise: 0.01, disturbance: 0.005}}
    inputs: {u: {limits: [0, 1]}}
    dynamics: {T: T + outer*(outside - T) + heater*(hot - T)*u}
    coupling: &wall {T: wall*(parent.T - T)}
    setpoint: {T: 20.8, u: auto}
    controller: {weights: {T: 1, u: 0.1}}
  unheated:
    discretization: none
    parameters: *room
    states: *air
    dynamics: {T: T + outer*(outside - T)}
    coupling: *wall
    setpoint: {T: auto}
    controller: {weights: {T: 1}}
subsystems:
  room1: {model: heated, initial: {T: 19.5}}
  room2: {model: unheated, initial: {T: 19.5}}
  room3: {model: heated, initial: {T: 20}}
  room4: {model: unheated, initial: {T: 20}}
  room5: {model: unheated, initial: {T: 20.5}}
links:
  - {between: [room1, room2], permanent: true}
  - {between: [room2, room3], permanent: true}
  - {between: [room3, room4], permanent: true}
  - {between: [room4, room5], permanent: true}
  - {between: [room5, room1], permanent: true}
