"""Threshold rules: where the tail of a sample begins."""
