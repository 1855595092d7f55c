"""Expressions, constraints, the reduced DAG and its printed forms."""
