# Johansson's quadruple tank, as two pairs of tanks. Centimetres, volts, seconds. Each pump fills
# its own lower tank and the upper tank of its pair, which drains into the other pair's lower tank.
format: 1
sample_time: 2
duration: 600
models:
  pair:
    parameters: {A: 28, a: 0.071, k: 3.33, gamma: 0.7, g: 981, v0: 3}
    states:
      lower: {limits: [6, 20], noise: 0.02}
      upper: {limits: [0.2, 4], noise: 0.02}
    inputs:
      v: {limits: [0, 10]}
    dynamics:
      lower: (gamma*k*v - a*sqrt(2*g*lower))/A
      upper: ((1 - gamma)*k*v - a*sqrt(2*g*upper))/32
    coupling:
      lower: a*sqrt(2*g*parent.upper)/A
    setpoint:
      lower: (k*v0/a)^2/(2*g)
      upper: ((1 - gamma)*k*v0/a)^2/(2*g)
      v: v0
subsystems:
  left: {model: pair, initial: {lower: 12}}
  right: {model: pair}
links:
  - {between: [left, right]}
events:
  - {at: 300, subsystem: left, fault: {add: {lower: -0.005*sqrt(lower)}}}
