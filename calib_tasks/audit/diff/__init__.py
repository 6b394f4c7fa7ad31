"""What changed between two versions, and how much of each estimate's move each change explains."""

from calib_tasks.audit.diff.difference import Difference, diff

__all__ = ["Difference", "diff"]
