"""Estimators, thresholds, consensus and detectability."""
