"""From a result to a version: the gates, the files, the report and the record. Knows nothing of Prefect."""

from calib_tasks.publication.draft import Draft, fingerprint
from calib_tasks.publication.review import review_sample

__all__ = ["Draft", "fingerprint", "review_sample"]
