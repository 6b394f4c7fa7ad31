"""Pandera schemas of the sample as it is supplied: the one that the recipe implies, and the user's own."""

from calib_tasks.survey.schemas.checks import check_own_schema, with_schema_faults
from calib_tasks.survey.schemas.derived import derived_schema, totals_categories
