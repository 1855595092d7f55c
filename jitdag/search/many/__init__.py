"""One search over many problems that differ only in the values of their parameters."""
