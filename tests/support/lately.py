"""Prices and holdings that end today, so that health finds them fresh."""

from datetime import date

import numpy as np
import pandas as pd

from tailwatch.tasks.monitoring.health import judge
from tailwatch.tasks.store import open_published


def weekday(ago=0):
    return np.busday_offset(date.today(), -ago, roll="backward")


def ending(closes, ago=0):
    """Return the closes on consecutive weekdays, the last of them some weekdays ago."""
    days = np.busday_offset(weekday(ago), np.arange(1 - len(closes), 1))
    return pd.Series(np.asarray(closes), pd.DatetimeIndex(days))


def night(workspace, ago=0, report=False, **closes):
    workspace.load(**{name: ending(each, ago) for name, each in closes.items()})
    return workspace.night(report=report)


def hold(workspace, **dated):
    """Write holdings.csv from lists of (weekdays ago, value), by symbol."""
    rows = [(weekday(ago), name, value) for name, own in dated.items() for ago, value in own]
    workspace.hold(*rows)


def health_of(workspace):
    with open_published(workspace.paths) as store:
        return judge(store, workspace.paths, workspace.settings)
