name: panel
sample:
  path: sample-{period}.csv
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
  mean: income
  change:
  - 1
  - 2
- name: people
  count: sex
period: '{period}'
variance:
  small_sample: true
