"""What sources and alerts share in talking to other machines: secrets, retries and HTTP."""

from ._http import check_passing, connection_faults, open_client
from ._retries import PassingFaultError, RateLimitError, with_retries
from ._secrets import from_environment, hidden, secrets_in

__all__ = [
    "PassingFaultError",
    "RateLimitError",
    "check_passing",
    "connection_faults",
    "from_environment",
    "hidden",
    "open_client",
    "secrets_in",
    "with_retries",
]
