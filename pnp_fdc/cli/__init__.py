"""The pnp-fdc command."""
