"""One linear program for a whole search: sparse rows, a column for each nonlinear node, warm starts."""
