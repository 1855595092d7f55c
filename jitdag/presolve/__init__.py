"""Steps from a model to an equivalent one."""
