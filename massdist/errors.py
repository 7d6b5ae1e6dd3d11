"""The errors that massdist explains to its user rather than showing as a traceback."""


class InputError(ValueError):
    """Bad input or settings. The message names the cause and the way out; the exit status is 2."""


class RunError(RuntimeError):
    """Sound input, but the work could not be finished. The exit status is 1."""


class CollapseError(RunError):
    """The paper's hierarchical rule for μ ran away, which would leave an empty map."""
