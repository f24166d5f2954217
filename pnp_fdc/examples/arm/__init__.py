"""A two-joint arm in MuJoCo, controlled and diagnosed over ROS topics. See docs/arm.md."""
