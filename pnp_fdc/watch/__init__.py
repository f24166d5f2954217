"""A live page of a running network or a replay. `nodes/watcher.py` feeds it."""
