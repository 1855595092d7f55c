"""Linear and quadratic estimators, and linear programs whose bounds are proved."""
