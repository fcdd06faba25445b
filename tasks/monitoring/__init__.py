"""Judging what needs attention, and raising alerts about it."""
