"""Global least squares: branch and bound in which the rows of the data fill the lanes."""
