"""The steps of the flows, and all input and output. Internal: no name here is promised."""
