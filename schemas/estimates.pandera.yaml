schema_type: dataframe
api: pandas
columns:
  name:
    description: The estimate's name in the recipe
    dtype: string[pyarrow]
  statistic:
    dtype: string[pyarrow]
    isin:
      allowed_values:
      - total
      - mean
      - ratio
      - count
      - proportion
      - quantile
      - gini
      - poverty_rate
      ignore_na: false
  variable:
    description: The variable, or `top / bottom` for a ratio
    dtype: string[pyarrow]
  category:
    description: For counts and proportions; for a list of quantiles, p
    dtype: string[pyarrow]
    nullable: true
  ^by_.*:
    description: A domain variable; null where it does not apply
    dtype: string[pyarrow]
    nullable: true
    required: false
    regex: true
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
  se:
    description: Null where the variance is negative or unknown
    dtype: float64
    nullable: true
    in_range:
      min_value: 0
      max_value: 1.7976931348623157e+308
      include_min: true
      include_max: true
  lower:
    description: The confidence interval's lower end
    dtype: float64
    nullable: true
  upper:
    description: The confidence interval's upper end
    dtype: float64
    nullable: true
  cv:
    description: se ÷ |estimate|
    dtype: float64
    nullable: true
  deff:
    description: The variance over that of a simple random sample of n with replacement
    dtype: float64
    nullable: true
  df:
    description: 'The interval''s degrees of freedom: whole, unless `small_sample`'
    greater_than_or_equal_to: 0
  var_sampling:
    description: The sampling part of se²
    dtype: float64
    nullable: true
  var_nonresponse:
    description: The nonresponse part of se²
    dtype: float64
    nullable: true
  unreliable:
    description: Why the estimate is flagged; null if it is not
    dtype: string[pyarrow]
    nullable: true
  ^versus$:
    description: For a difference, the domain that was taken off
    dtype: string[pyarrow]
    nullable: true
    required: false
    regex: true
  ^p_value$:
    description: Two-sided, for a difference of 0
    dtype: float64
    nullable: true
    required: false
    regex: true
  ^var_totals$:
    description: A reference survey's part of se²
    dtype: float64
    nullable: true
    required: false
    regex: true
name: estimates
description: 'An output of compute_variance and an input of publish: a row for each
  domain and category'
