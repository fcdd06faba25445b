"""Part of tailwatch."""
