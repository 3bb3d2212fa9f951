"""What mortcore raises and warns of."""


class MortcoreError(ValueError):
    """Bad input. The message says what is wrong, where, and what to do."""


class DataWarning(UserWarning):
    """Part of the data could not be used, or could not support an estimate or a forecast."""


class ConvergenceWarning(UserWarning):
    """A fit stopped short of the maximum of its likelihood."""
