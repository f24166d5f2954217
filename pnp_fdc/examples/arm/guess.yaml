# A two-joint arm in MuJoCo, with a subsystem a joint. Radians, newton metres, seconds.
# `python -m pnp_fdc.examples.arm` runs it. docs/arm.md says how `calibrate` makes the fitted file.
# The equations are rough: they leave out how the arm's inertia depends on its pose.
format: 1
name: arm
sample_time: 0.02
when_unplugged: runs_on
on_alarm: accommodate

models:
  joint:
    parameters: {J: 1, b: 1, fc: 0.2, g1: 0, g2: 2, c: 0.1, gp: 0, bp: 0}
    states:
      q: {limits: [0.3, 1.1], noise: 2e-4}
      w: {limits: [-1.8, 1.8], noise: 5e-3}
    inputs:
      tau: {limits: [0, 25], delay: 0.003}  # the motor's current takes that long to follow
    references:
      target: {limits: [0.5, 0.9]}
    dynamics:
      q: w
      w: (tau - b*w - fc*sign(w) - g1*sin(q))/J
    coupling:  # gravity on the forearm, and the recoil of the torque that speeds the other joint up
      w: -g2*sin(q + parent.q)/J - c*(parent.tau - gp*sin(parent.q) - bp*parent.w)
    setpoint: {q: target, w: 0, tau: auto}

# Each joint must hold against any torque within the other's limits. Narrow ones leave it room for
# a weak motor.
subsystems:
  shoulder:
    model: joint
    initial: {target: 0.8, tau: 8.2}
    controller: {weights: {q: 200000, w: 200, tau: 1}}
    alarm_probe: {tau: 9}
    parameters:
      J: {value: 1, fit: true}
      b: {value: 0.5, fit: true}
      fc: {value: 0.2, fit: true}
      g1: {value: 7, fit: true}
      g2: {value: 2, fit: true}
      c: {value: 0.3, fit: true}
      bp: {value: 0.5, fit: true}
  elbow:
    model: joint
    initial: {target: 0.6, tau: 2}
    limits: {tau: [-2, 8]}
    controller: {weights: {q: 20000, w: 15, tau: 1}}
    alarm_probe: {tau: 2}
    parameters:
      J: {value: 0.3, fit: true}
      b: {value: 0.5, fit: true}
      fc: {value: 0.2, fit: true}
      g2: {value: 2, fit: true}
      c: {value: 0.3, fit: true}
      gp: {value: 7, fit: true}
      bp: {value: 0.5, fit: true}

links:
  - {between: [shoulder, elbow], permanent: true}

rig:
  protocol: ros
  # The simulator's clock waits for the commands, so they take no time. On hardware, measure these.
  delay: 0
  age: 0
  period: 1e-5
  safe: {shoulder.tau: hold, elbow.tau: hold}  # without torque it would fall
  read_topic: joint_states
  write_topic: joint_commands
  message: sensor_msgs/msg/JointState
  read:
    - {variable: shoulder.q, joint: shoulder}
    - {variable: shoulder.w, joint: shoulder, field: velocity}
    - {variable: elbow.q, joint: elbow}
    - {variable: elbow.w, joint: elbow, field: velocity}
  write:
    - {variable: shoulder.tau, joint: shoulder}
    - {variable: elbow.tau, joint: elbow}
