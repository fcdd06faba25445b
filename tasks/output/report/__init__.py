"""The HTML report: this package gathers the numbers, and its scripts draw them in the browser."""

from ._archive import reissue_report
from ._write import write_report

__all__ = ["reissue_report", "write_report"]
