"""Reading and writing models, expressions and boxes."""
