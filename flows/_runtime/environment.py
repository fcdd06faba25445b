"""The environment variables that Prefect needs: no telemetry, and no proxy for this machine."""

import os
import urllib.request
from urllib.parse import urlsplit

_THIS_MACHINE = ("127.0.0.1", "localhost", "::1")
_SCHEMES = ("http", "https", "all")
_PREFECT_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
}


def prepare_environment() -> None:
    """Set what Prefect reads when it is imported, and hands to any server that it starts."""
    for name, value in _PREFECT_DEFAULTS.items():
        os.environ.setdefault(name, value)
    exempt_this_machine()


def exempt_this_machine() -> None:
    """Add this machine to NO_PROXY, the one setting that all of Prefect's clients obey."""
    proxies = urllib.request.getproxies()
    exempt = [host.strip() for host in proxies.pop("no", "").split(",") if host.strip()]
    if not proxies.keys() & {*_SCHEMES, "ws", "socks"} or "*" in exempt:
        return
    # On Windows and macOS, Python ignores the system's proxies once any such variable is set.
    if not urllib.request.getproxies_environment():
        os.environ.update({f"{each}_proxy": proxies[each] for each in proxies.keys() & _SCHEMES})
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(
        dict.fromkeys([*exempt, *_THIS_MACHINE])
    )


def is_proxied(url: str) -> bool:
    """Tell whether a request to this address would go through a proxy."""
    proxies, address = urllib.request.getproxies(), urlsplit(url)
    has_proxy = address.scheme in proxies or "all" in proxies
    return has_proxy and not urllib.request.proxy_bypass(address.hostname or "")
