# A sharer's own sensor is biased, and it predicts its parent from that sensor.
sample_time: 0.1
duration: 15
certificate: optional
models:
  mass:
    states: {x: {limits: [-1, 1], noise: 1e-3}, v: {limits: [-2, 2], noise: 0.1}}
    inputs: {u: {limits: [-5, 5]}}
    dynamics: {x: v, v: -v + u}
    coupling: {v: 0.01*parent.y}
  room:
    states: {y: {limits: [-1, 1], noise: 1e-4}}
    inputs: {u: {limits: [-20, 20]}}
    dynamics: {y: -y + u}
    coupling: {y: parent.x}
subsystems:
  sharer: {model: mass, shares: [owner.y]}
  owner: {model: room}
links: [{between: [sharer, owner]}]
events:
  - {at: 5, subsystem: sharer, fault: {bias: {x: 0.005}}}
