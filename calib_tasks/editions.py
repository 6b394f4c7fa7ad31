"""Editions of the rules by which inputs become figures. A version records its own, and is run again under it.

A correction that changes a figure, or refuses what an earlier edition took, applies from the edition that brought it.
docs/audit.md lists them.
"""

FIRST = 1
CURRENT = 2
