"""What comes in, from a file or a source up to a series of losses."""
