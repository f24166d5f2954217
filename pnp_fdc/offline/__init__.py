"""The closed loop in one process, campaigns, and diagnosis of logs."""
