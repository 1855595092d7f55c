"""Linear programs over cuts, whose bounds are proved from the multipliers."""
