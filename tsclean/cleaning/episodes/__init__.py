"""Faults that last or spread: find their edges, let the explanations compete, and undo the best.

docs/faults.md shows each kind.
"""
