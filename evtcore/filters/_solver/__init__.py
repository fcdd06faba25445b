"""The compiled maximum-likelihood solver of GARCH, GJR and TARCH. Importing it imports numba."""

from ._newton import solve as solve
