"""From a scenario file to a checked, frozen description."""
