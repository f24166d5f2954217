"""Tube design, certificates and the model predictive controller."""
