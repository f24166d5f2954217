"""Residuals, thresholds, consensus and detectability."""
