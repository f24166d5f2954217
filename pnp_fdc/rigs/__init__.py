"""The protocols of real hardware, and an emulator that speaks them."""
