"""Reads for health, reports and commands. They return named rows, and write nothing."""
