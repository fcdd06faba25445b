"""Forecasting: find what is missing or stale, compute it, and store it."""

from ._fingerprints import Fingerprints
from ._jobs import Job, JobResult, compute, split_into_jobs
from ._planning import Plan, Request, plan_symbols
from ._steps import prepare_jobs, save_results

__all__ = [
    "Fingerprints",
    "Job",
    "JobResult",
    "Plan",
    "Request",
    "compute",
    "plan_symbols",
    "prepare_jobs",
    "save_results",
    "split_into_jobs",
]
