# A corridor of four rooms, each with a radiator. One valve sticks nearly open, and its room warms
# up until the repair an hour later. Heat passes through the walls whatever is unplugged.
# Degrees Celsius, watts, seconds.
format: 1
name: heated_rooms
sample_time: 120
duration: 28800
when_unplugged: runs_on

models:
  room:
    discretization: euler
    parameters:
      C: 2e6        # heat capacity of the room, J/K
      Cr: 6e4       # of the radiator and its water
      loss: 40      # to the outside, W/K
      k: 16         # the radiator gives k * (Tr - T)^1.3
      comfort: 21
    states:
      T: {limits: [18, 24], noise: 0.02}   # air
      Tr: {limits: [25, 70], noise: 0.05}  # radiator
    inputs:
      Q: {limits: [0, 2500]}
    loads:
      outside: {limits: [-2, 6], noise: 0.1}
    dynamics:
      T: (k*(Tr - T)^1.3 - loss*(T - outside))/C
      Tr: (Q - k*(Tr - T)^1.3)/Cr
    coupling:
      T: wall*(parent.T - T)/C
    setpoint:
      T: comfort
      Tr: comfort + (loss*(comfort - outside)/k)^(1/1.3)
      Q: loss*(comfort - outside)

subsystems:
  office1: {model: room, initial: {T: 19.5, Tr: 40, outside: 2}}
  office2: {model: room, initial: {outside: 2}}
  lab: {model: room, parameters: {comfort: 20, C: 3e6}, limits: {T: [17, 23]}, initial: {outside: 2}}
  office3: {model: room, initial: {outside: 2}}

links:
  - {between: [office1, office2], parameters: {wall: 20}, permanent: true}
  - {between: [office2, lab], parameters: {wall: 15}, permanent: true}
  - {between: [lab, office3], parameters: {wall: 15}, permanent: true}

events:
  - {at: 3600, subsystem: office3, set: {outside: -2}}
  - {at: 7200, subsystem: office2, fault: {stuck: {Q: 2200}}}
  - {at: 10800, subsystem: office2, repair: {}}
