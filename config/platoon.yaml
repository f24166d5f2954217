# Five trucks on a motorway, each following the one ahead. The third loses half its drive force.
# Unplugged, it leaves the line and coasts.
# Metres, seconds, newtons.
format: 1
name: platoon
sample_time: 0.1
duration: 30
when_unplugged: runs_on

models:
  leader:
    parameters: &truck {mass: 12000, drag: 3.5, lag: 0.3, cruise: 22}
    states:
      speed: {limits: [21, 23], noise: 0.01}
      force: {noise: 20}
    inputs:
      demand: {limits: [-60000, 30000]}
    dynamics:
      speed: (force - drag*speed^2)/mass
      force: (demand - force)/lag
    setpoint: {speed: cruise, force: drag*cruise^2, demand: drag*cruise^2}

  follower:
    parameters: *truck
    states:
      gap: {limits: [10, 50], noise: 0.05}
      speed: {limits: [20, 24], noise: 0.01}
      force: {noise: 20}
    inputs:
      demand: {limits: [-60000, 30000]}
    constraints:
      - gap >= 0.6*speed  # headway
    dynamics:
      gap: cruise - speed
      speed: (force - drag*speed^2)/mass
      force: (demand - force)/lag
    coupling:
      gap: parent.speed - cruise
      speed: 0.3*drag*parent.speed^2*exp(-gap/20)/mass  # slipstream
    setpoint: {gap: 30, speed: cruise, force: drag*cruise^2, demand: drag*cruise^2}

# A follower must be able to match any speed of the truck ahead, so the limits widen down the line.
subsystems:
  truck1: {model: leader, limits: {speed: [21.5, 22.5]}}
  truck2: {model: follower, limits: {speed: [21, 23]}, initial: {gap: 34}}
  truck3: {model: follower, limits: {speed: [20.3, 23.7]}, initial: {gap: 27}}
  truck4: {model: follower, limits: {speed: [19.3, 24.7]}, parameters: {mass: 9000}}
  truck5: {model: follower, limits: {speed: [18, 26]}}

links:
  - {from: truck1, to: truck2}
  - {from: truck2, to: truck3}
  - {from: truck3, to: truck4}
  - {from: truck4, to: truck5}

events:
  - {at: 10, subsystem: truck3, fault: {gain: {demand: 0.5}}}
  - {at: 20, subsystem: truck3, repair: {}}
