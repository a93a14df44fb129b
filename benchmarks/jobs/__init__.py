"""The jobs. Each module here lists its own in `JOBS`."""

import importlib
import pkgutil

from ..job import Job


def all_jobs() -> dict[str, Job]:
    """Every job, by name."""
    modules = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    return {job.name: job for name in modules for job in importlib.import_module(name).JOBS}
