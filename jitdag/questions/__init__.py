"""Questions that are answered in one call, each a thin layer over the searches and contractors."""
