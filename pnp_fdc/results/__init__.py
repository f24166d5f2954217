"""Traces, summaries, logs, bags and the report."""
