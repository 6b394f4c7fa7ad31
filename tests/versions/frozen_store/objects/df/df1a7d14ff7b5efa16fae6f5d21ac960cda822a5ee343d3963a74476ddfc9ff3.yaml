name: small
sample:
  path: sample.csv
  id: id
design:
  weight: d
  strata: region
  clusters:
  - psu
response:
  column: status
  respondent:
  - 'yes'
  nonrespondent:
  - 'no'
steps:
- calibrate:
    method: greg
    terms: sex + age
    totals: totals.csv
estimates:
- name: income
  total: income
- name: pay
  mean: income
  by:
  - region
variance:
  covariance: true
