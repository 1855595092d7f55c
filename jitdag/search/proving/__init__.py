"""The parts of `prove`: a claim becomes goals, and each goal gets a tree of boxes."""
