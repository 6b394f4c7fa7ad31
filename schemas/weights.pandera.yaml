schema_type: dataframe
api: pandas
columns:
  design_weight:
    description: The inverse of the inclusion probability, or 0 for a unit that takes
      no part
    dtype: float64
    in_range:
      min_value: 0
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
  ^after_\d+_.*:
    description: The weight after this step
    dtype: float64
    required: false
    regex: true
    in_range:
      min_value: -1.7976931348623157e+308
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
  weight:
    description: 'The final weight: 0 for all but respondents'
    dtype: float64
    in_range:
      min_value: -1.7976931348623157e+308
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
name: weights
description: 'An output of compute_variance and an input of publish: the id, if any,
  and these, in input order'
