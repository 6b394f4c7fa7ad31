"""What changed between two versions, and how much of each estimate's move each change explains."""

from calib_tasks.versions.diff.difference import Difference, diff
