"""The error behind every refusal."""


class RefusalError(Exception):
    """Usage, configuration or input was refused (exit status 2).

    The message names the file, line or key, the cause and the remedy.
    """
