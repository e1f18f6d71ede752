"""What tfbank raises and warns with."""


class TfbankError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class TfbankWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""
