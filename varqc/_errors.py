"""The two ways in which a run can go wrong."""


class InputError(ValueError):
    """The input cannot be analysed. The message names the cause and the remedy."""


class MinimisationError(RuntimeError):
    """The minimiser failed. The message names the stage, the cause and the remedy."""
