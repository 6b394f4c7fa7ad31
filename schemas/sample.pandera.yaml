schema_type: dataframe
api: pandas
columns:
  design_weight:
    description: The inverse of the inclusion probability
    dtype: float64
    in_range:
      min_value: 2.2250738585072014e-308
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
  status:
    description: Respondent, nonrespondent, ineligible, unknown
    dtype: int8
    in_range:
      min_value: 0
      max_value: 3
      include_min: true
      include_max: true
  stratum:
    dtype: int64
  psu:
    description: Numbered across strata
    dtype: int64
name: sample
description: 'The output of validate_frame: a row for each sampled unit'
