"""The exceptions and the warning that `tmf` raises."""


class TmfError(ValueError):
    """A refusal: the input is wrong, or the job cannot be done as asked."""


class TooLargeError(TmfError):
    """A job or a file is past a stated limit. The message says what would fit."""


class TmfWarning(UserWarning):
    """The job runs, but not quite as it was described."""


class ThresholdError(TmfError):
    """A lead's channels could not be told apart from its closed modes. Users see it as the status of a point."""


class SingularError(TmfError):
    """A solve lost its accuracy. Users see it as the status of a point, or where there is only one point."""
