"""What mmcell raises for bad input, and what it warns with."""


class InputError(ValueError):
    """A file, key or argument is wrong. The message names it, its value and what is allowed."""


class ModelWarning(UserWarning):
    """The run goes on, but its numbers may not mean what the user expects."""
