"""A live page of a running network or a replay. Only `listener.py` knows ROS."""
