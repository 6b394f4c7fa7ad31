schema_type: dataframe
api: pandas
columns:
  estimate:
    description: Null where the divisor is 0
    dtype: float64
    nullable: true
    in_range:
      min_value: -1.7976931348623157e+308
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
  n:
    description: The domain's respondents who answered
    dtype: int64
    greater_than_or_equal_to: 0
  linearized_total:
    description: The sum of the units' linearized values
    dtype: float64
    in_range:
      min_value: -1.7976931348623157e+308
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
name: linearized
description: 'The output of linearize and the input of compute_variance: a row for
  each estimate'
