"""Whole applications, to run and to copy. Nothing else in the package imports them."""
