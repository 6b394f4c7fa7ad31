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
    method: raking
    terms: sex + age
    totals: totals.csv
estimates:
- name: income
  total: income
- name: pay
  mean: income
  by:
  - region
gates:
  sign_off: true
