# Three inverted pendulums, joined by springs, each with a motor at its pivot.
format: 1
sample_time: 0.01
duration: 6
models:
  pendulum:
    parameters: {m: 1, l: 0.5, g: 9.81, b: 0.02}
    states:
      angle: {limits: [-0.6, 0.6], noise: 1e-3}
      rate: {noise: 1e-2}
    inputs:
      torque: {limits: [-8, 8]}
    dynamics:
      angle: rate
      rate: g/l*sin(angle) + (torque - b*rate)/(m*l^2)
    coupling:
      rate: k*0.3^2*(sin(parent.angle) - sin(angle))*cos(angle)/(m*l^2)
subsystems:
  left: {model: pendulum, initial: {angle: 0.4}}
  middle: {model: pendulum, initial: {angle: -0.3}}
  right: {model: pendulum, parameters: {m: 1.3}}
links:
  - {between: [left, middle], parameters: {k: 8}}
  - {between: [middle, right], parameters: {k: 8}}
events:
  - {at: 3, subsystem: middle, fault: {add: {rate: 3}}}
