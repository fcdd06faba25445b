"""The work of the flows, and all input and output. Internal: no name here is promised.

Each room imports only those before it: base, store, data, risk, monitoring, output, tools.
"""
