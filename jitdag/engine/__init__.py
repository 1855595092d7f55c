"""The engine: vector instructions, tables and the sweep. It knows no particular operation."""
