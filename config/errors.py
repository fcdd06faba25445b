"""The errors that the command line reports without a traceback."""


class RefusalError(Exception):
    """Usage, configuration or input was refused (exit status 2).

    The message names the file, line or key, the cause and the remedy.
    """


class NeedsOptionError(RefusalError):
    """A reading option may settle it, which the message spells as the command line does."""


class RepairNeededError(RefusalError):
    """A copy of the database is damaged or out of step, so nothing can be written to it."""


class RunStoppedError(Exception):
    """The disk or the workers failed mid-run (exit status 1). What was committed is kept."""
