"""Simulated physics, sensors, faults and breakers."""
