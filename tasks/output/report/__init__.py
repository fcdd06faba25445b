"""The HTML report: this package gathers the numbers, and its scripts draw them in the browser."""

from ._write import write_report

__all__ = ["write_report"]
