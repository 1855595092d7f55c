"""Feasible points: the incumbent, which alone proves them, and one file for each source."""
