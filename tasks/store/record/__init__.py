"""The tables that are only ever added to: what was reported, and the exception log."""
