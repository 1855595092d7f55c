"""Branch and cut: a search that is led by one linear program, from a box into its children."""
