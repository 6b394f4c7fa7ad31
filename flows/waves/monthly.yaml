# The labour force survey as a rotating panel: each month a sixth of the persons are replaced. {period} comes from
# --set, --periods, a flow parameter or the schedule. The data are simulated.
name: labour-force-monthly
period: "{period}"
sample: {path: "sample-{period}.csv", id: person}
design: {weight: base_weight, strata: region, clusters: [area]}
response: {column: status, respondent: [complete], nonrespondent: [refused, away]}
steps:
  - propensity: {model: logit, terms: region + tenure + num(age)}
  - calibrate: {method: raking, terms: region + sex × age_group, totals: "totals-{period}.csv"}
estimates:
  - {name: unemployment_rate, ratio: [unemployed, in_labour_force], change: [1, 12]}
  - {name: hours, mean: hours, by: [sex], change: 1}
variance: {small_sample: true}
gates: {warnings: fail, min_response_rate: 0.5, max_shift: 4}
