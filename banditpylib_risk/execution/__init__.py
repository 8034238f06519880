"""Run tasks in processes or on Dask. This layer is internal, and knows nothing of bandits."""

from banditpylib_risk.execution.cluster import Cluster as Cluster
from banditpylib_risk.execution.pool import run_tasks as run_tasks
from banditpylib_risk.execution.tasks import Task as Task, warn_once as warn_once
