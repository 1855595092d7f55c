"""The names under which release 0.1.0 pickled estimators and relaxations."""
