"""A first recipe for a sample file. A guess that the data do not bear out is only a comment."""

from calib_tasks.survey.starter.recipe import EMPTY_TOTALS, Starter, starter
