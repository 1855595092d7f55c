"""The one exception for input that jitdag refuses."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the place."""
