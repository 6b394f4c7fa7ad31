# The labour force survey, a wave a month. {period} comes from --set, a flow parameter or the schedule.
# The data are simulated.
name: labour-force-monthly
sample: {path: "sample-{period}.csv", id: person}
design: {weight: base_weight, strata: region, clusters: [area]}
response: {column: status, respondent: [complete], nonrespondent: [refused, away]}
steps:
  - propensity: {model: logit, terms: region + tenure + num(age)}
  - calibrate: {method: raking, terms: region + sex × age_group, totals: "totals-{period}.csv"}
estimates:
  - {name: unemployment_rate, ratio: [unemployed, in_labour_force]}
variance: {small_sample: true}
gates: {warnings: fail, min_response_rate: 0.5, max_shift: 4}
