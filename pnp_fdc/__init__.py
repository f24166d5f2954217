"""Plug-and-play fault diagnosis and control for networks of coupled subsystems."""
