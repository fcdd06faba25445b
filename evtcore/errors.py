"""The errors that evtcore raises on purpose."""


class EvtError(ValueError):
    """Base of every deliberate evtcore error. Its message names the cause."""


class OptionError(EvtError):
    """A method name or one of its options is not valid."""


class SampleError(EvtError):
    """The data cannot be fitted: too few points, ties, or values that are not finite."""
