# D'Arrigo and Skinner (2010), section 5.2: which weights belong on the residuals under nonresponse?
name: darrigo-skinner
population: households.parquet
design: {size: 1340}
response:
  - model: multiplicative
    base: 1.44
    effects:
      activity: {self-employed: 1.09, unemployed: 1.03, employed: 0.97}
      children: {no: 1.16}
  - model: additive
    base: 1.44
    effects:
      activity: {self-employed: 0.13, unemployed: 0.04, employed: -0.04}
      children: {no: 0.23}
estimates:
  - {name: income, total: income}
  - {name: expenditure, total: expenditure}

# Named by method, residual weights and coefficient weights. `df` is `d` for greg, and `w` for raking.
recipes:
  - name: greg d d
    steps: &greg
      - calibrate: {method: greg, terms: household_type + status + income_class}
    variance: {residuals: d, coefficients: d}
  - {name: greg d w, steps: *greg, variance: {residuals: d, coefficients: w}}
  - {name: greg w d, steps: *greg, variance: {residuals: w, coefficients: d}}
  - {name: greg w w, steps: *greg, variance: {residuals: w, coefficients: w}}
  - name: raking d d
    steps: &raking
      - calibrate: {method: raking, terms: household_type + status + income_class}
    variance: {residuals: d, coefficients: d}
  - {name: raking d w, steps: *raking, variance: {residuals: d, coefficients: w}}
  - {name: raking w d, steps: *raking, variance: {residuals: w, coefficients: d}}
  - {name: raking w w, steps: *raking, variance: {residuals: w, coefficients: w}}
  - name: ml d d
    steps: &ml
      - calibrate: {method: ml, terms: household_type + status + income_class}
    variance: {residuals: d, coefficients: d}
  - {name: ml d w, steps: *ml, variance: {residuals: d, coefficients: w}}
  - {name: ml d df, steps: *ml, variance: {residuals: d, coefficients: df}}
  - {name: ml w d, steps: *ml, variance: {residuals: w, coefficients: d}}
  - {name: ml w w, steps: *ml, variance: {residuals: w, coefficients: w}}
  - {name: ml w df, steps: *ml, variance: {residuals: w, coefficients: df}}
repetitions: 1000
seed: 1
