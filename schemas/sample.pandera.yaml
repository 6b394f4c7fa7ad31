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
  status:
    description: Respondent, nonrespondent, ineligible, unknown, of weight 0
    dtype: int8
    in_range:
      min_value: 0
      max_value: 4
      include_min: true
      include_max: true
  stratum:
    dtype: int64
  psu:
    description: Numbered across strata
    dtype: int64
name: sample
description: 'The output of validate_frame: a row for each sampled unit'
