"""Books: their holdings files, their valuation on each day, and its checks."""
