# Two carts on a rail, joined by a spring, on ros2_control. The second drive loses half its force.
# Metres, seconds, newtons. The controller manager needs these two controllers:
#
#   joint_state_broadcaster:    {type: joint_state_broadcaster/JointStateBroadcaster}
#   forward_effort_controller:  {type: forward_command_controller/ForwardCommandController}
#
# Give the second `joints: [left_slider, right_slider]` and `interface_name: effort`. It holds its
# last command for ever, so the hardware needs a watchdog of its own.
# Without hardware: `pnp-fdc emulate ros2_control`, and beside it `pnp-fdc run ros2_control`.
format: 1
name: ros2_control
sample_time: 0.1
duration: 12
when_unplugged: runs_on

models:
  cart:
    discretization: exact
    parameters: {mass: 4, friction: 6, spring: 2}
    states:
      position: {limits: [-0.5, 0.5], noise: 0.0002}
      velocity: {limits: [-1, 1], noise: 0.002}
    inputs:
      force: {limits: [-8, 8]}
    references:
      target: {limits: [-0.2, 0.2]}
    dynamics:
      position: velocity
      velocity: (force - friction*velocity)/mass
    coupling:
      velocity: spring*(parent.position - position)/mass
    setpoint: {position: target, force: auto}

subsystems:
  left: {model: cart}
  right: {model: cart}

links:
  - {between: [left, right], permanent: true}

events:
  - {at: 1, subsystem: left, set: {target: 0.1}}
  - {at: 6, subsystem: right, fault: {gain: {force: 0.5}}}
  - {at: 6, subsystem: right, set: {target: -0.15}}

rig:
  protocol: ros
  delay: 0.02  # a cycle of the controller manager at 100 Hz, and the way there
  read_topic: joint_states
  write_topic: forward_effort_controller/commands
  read:
    - {variable: left.position, message: sensor_msgs/msg/JointState, joint: left_slider}
    - {variable: left.velocity, joint: left_slider, field: velocity}
    - {variable: right.position, joint: right_slider}
    - {variable: right.velocity, joint: right_slider, field: velocity}
  write: [left.force, right.force]  # one number a joint, in the order of `joints`, and no others
