# Five pools of an irrigation channel, with the areas and delays of Cantoni et al., Control of
# Large-Scale Irrigation Networks (2007), Table 1, as quoted by Jacob Lont (2019): 8, 3, 16, 16 and
# 16 minutes. Levels in m from their set-points, flows in m^3 a minute, time in minutes.
# A gate's flow leaves the pool above at once and reaches its own pool late, so the water under way
# is four states without a sensor. The sample, limits, offtakes, noise and weights are ours.
format: 1
certificate: optional
sample_time: 4
duration: 1200
models:
  pool:
    discretization: none
    parameters: {area: 43806, w0: 0, w1: 0, w2: 0, w4: 1}
    states:
      level: {limits: [-0.3, 0.3], noise: 1e-3}
      q1: &under_way {limits: [0, 300], measured: false}
      q2: *under_way
      q3: *under_way
      q4: *under_way
    inputs: {gate: {limits: [0, 300]}}
    loads: {offtake: {limits: [10, 40]}}
    dynamics:
      level: level + 4*(w0*gate + w1*q1 + w2*q2 + w4*q4 - offtake)/area
      q1: gate
      q2: q1
      q3: q2
      q4: q3
    coupling: {level: -4*parent.gate/area}
    setpoint: {level: 0, q1: auto, q2: auto, q3: auto, q4: auto, gate: auto}
    controller: {weights: {level: 1, q1: 0, q2: 0, q3: 0, q4: 0, gate: 1e-5}}
subsystems:
  pool1: {model: pool, parameters: {area: 22414, w2: 1, w4: 0}, initial: {offtake: 25, level: 0.1}}
  pool2: {model: pool, parameters: {area: 11942, w0: 0.25, w1: 0.75, w4: 0}, initial: {offtake: 25}}
  pool3: {model: pool, initial: {offtake: 25, level: -0.1}}
  pool4: {model: pool, initial: {offtake: 25}}
  pool5: {model: pool, initial: {offtake: 25, level: -0.05}}
links:
  - {from: pool2, to: pool1}
  - {from: pool3, to: pool2}
  - {from: pool4, to: pool3}
  - {from: pool5, to: pool4}
events:
  - {at: 200, subsystem: pool5, set: {offtake: 40}}
