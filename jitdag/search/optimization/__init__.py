"""The parts of `optimize`: bounds from below, points from above, and how a model is cut up."""
