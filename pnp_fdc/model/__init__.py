"""From equations to linear parts, nonlinear parts and sound bounds."""
