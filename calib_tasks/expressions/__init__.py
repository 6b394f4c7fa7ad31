"""Expressions over a table's columns: parsed, and never executed."""

from calib_tasks.expressions.expression import Expression, Verdicts, parse_expression
