# A household income survey of addresses. The data are simulated. An interviewed household has a row for
# each member; any other address has one row, since nobody knows who lives there.
name: household
sample: {path: sample.csv, id: row}
design: {weight: base_weight, strata: region, clusters: [address]}
response:
  column: outcome
  respondent: [interviewed]
  nonrespondent: [refused]
  ineligible: [vacant]
  unknown: [no contact]
steps:
  - eligibility: {by: [region, dwelling]}
  - calibrate:
      method: raking
      terms: region + sex × age_group
      totals: totals.csv
      same_weight_within: address
      bounds: [1, 2]
estimates:
  - {name: median_income, quantile: income, p: 0.5}
  - {name: mean_income, mean: income, by: [region]}
  - {name: poverty, proportion: poor, by: [age_group]}
variance: {small_sample: true}
gates: {warnings: fail, max_design_effect: 1.5}
