"""Data coming in: CSV logs and bags."""
