"""Which nodes run where, and starting and stopping them. Nothing here imports rclpy."""
