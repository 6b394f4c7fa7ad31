"""A first recipe for a sample file. Each guess is checked against the data; one that they do not bear out is a comment."""

from calib_tasks.survey.starter.recipe import EMPTY_TOTALS, Starter, starter
