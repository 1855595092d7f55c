"""Contractors: they shrink boxes and never lose a feasible point."""
