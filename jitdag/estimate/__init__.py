"""Linear and quadratic estimators of expressions, and the relaxations that are made of them."""
