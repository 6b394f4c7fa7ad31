# A labour force survey: areas drawn within regions, then persons within areas. The data are simulated.
name: labour-force
sample: {path: sample.csv, id: person}
design: {weight: base_weight, strata: region, clusters: [area]}
response: {column: status, respondent: [complete], nonrespondent: [refused, away]}
steps:
  - propensity: {model: logit, terms: region + tenure + num(age)}
  - calibrate: {method: raking, terms: region + sex × age_group, totals: totals.csv}
estimates:
  - {name: unemployed, total: unemployed, by: [region]}
  - {name: unemployment_rate, ratio: [unemployed, in_labour_force]}
  - {name: hours, mean: hours, by: [sex]}
  - {name: tenure, proportion: tenure}
variance: {small_sample: true}
gates: {warnings: fail, min_response_rate: 0.5, max_design_effect: 2.5, max_shift: 4}
