"""The ways in which a run can go wrong."""


class InputError(ValueError):
    """The input cannot be analysed. The message names the cause and the remedy."""


class MinimisationError(RuntimeError):
    """The minimiser failed. The message names the stage, the cause and the remedy."""


class ConvergenceWarning(UserWarning):
    """An analysis stopped far from a minimum of J, so its state and its decisions are in doubt."""
