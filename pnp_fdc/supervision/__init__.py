"""Who is plugged in, and who may be."""
