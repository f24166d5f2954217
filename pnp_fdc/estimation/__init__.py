"""From readings to a set that holds the state, for control and diagnosis alike."""
