"""From healthy logs to parameters and bounds."""
