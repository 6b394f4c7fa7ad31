schema_type: dataframe
api: pandas
columns:
  weight:
    description: Each sampled unit's weight at this point
    dtype: float64
    in_range:
      min_value: -1.7976931348623157e+308
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
name: step
description: The input and output of fit_propensity and calibrate, and the input of
  linearize
