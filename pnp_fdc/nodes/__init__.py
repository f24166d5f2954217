"""The ROS 2 nodes and their processes. Nothing else imports rclpy."""
