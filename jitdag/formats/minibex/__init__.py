"""The Minibex modelling language of IBEX."""
