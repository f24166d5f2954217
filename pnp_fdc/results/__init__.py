"""Data going out: the trace, the summary and the bag."""
