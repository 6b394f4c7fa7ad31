# A business survey, stratified by size, with the largest firms all taken. The data are simulated.
# The register gives counts and employment for the population (Info-U). Tax turnover is known for every
# sampled firm, responding or not, but not for the population (Info-S).
name: business
sample: {path: sample.csv, id: firm}
design: {strata: size_band, population_size: [firms_in_band]}
response: {column: responded, respondent: [yes], nonrespondent: [no]}
steps:
  - calibrate:
      method: logit
      terms: size_band + industry + num(employees)
      totals: totals.csv
      sample_terms: num(tax_turnover)
      bounds: [1, 2.5]   # no firm stands for fewer firms than the design gave it
estimates:
  - {name: turnover, total: turnover}
  - {name: investment, total: investment, by: [industry]}
  - {name: turnover_per_employee, ratio: [turnover, employees]}
variance: {small_sample: true}
gates: {sample: suite.yaml, warnings: fail, min_response_rate: 0.5, max_cv: 0.3}
