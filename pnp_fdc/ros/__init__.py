"""What the nodes need of ROS 2: the event loop, topics, clients, and rigs on topics."""
