"""During the run: the controller of one subsystem."""
