"""Branch and prune over batches of boxes: solving, paving and optimising."""
