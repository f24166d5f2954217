"""One self-contained HTML page that tells what is in a results folder."""

from pnp_fdc.report.page import write_report

__all__ = ["write_report"]
