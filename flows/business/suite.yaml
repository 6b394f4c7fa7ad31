# A Great Expectations suite, which judges the sample before any fitting.
expectations:
  - type: expect_column_values_to_be_between
    kwargs: {column: employees, min_value: 1}
  - type: expect_column_values_to_not_be_null
    kwargs: {column: turnover, row_condition: responded == "yes"}
  - type: expect_column_pair_values_a_to_be_greater_than_b
    kwargs: {column_A: turnover, column_B: investment, or_equal: true, mostly: 0.99, row_condition: responded == "yes"}
    severity: warning
