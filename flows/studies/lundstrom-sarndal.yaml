# Lundström and Särndal (1999), section 6: four auxiliary vectors, known for the sample (S) or the population (U).
# Each is run with their variance estimator and the factors f of their Table 3, and with the default linearization.
name: lundstrom-sarndal
population: municipalities.parquet
design: {size: 300}
response:
  - {column: logit}
  - {column: exponential}
estimates:
  - {name: y, total: y}
recipes:
  # With no auxiliary variable, S and U are one estimator.
  - name: none theirs
    steps: &none
      - calibrate: {method: greg, terms: 1}
    variance: {method: lundstrom-sarndal}
  - {name: none default, steps: *none}
  - name: type S theirs
    steps: &type_s
      - calibrate: {method: greg, sample_terms: type}
    variance: {method: lundstrom-sarndal, df_correction: {within: type}}
  - {name: type S default, steps: *type_s}
  - name: type U theirs
    steps: &type_u
      - calibrate: {method: greg, terms: type}
    variance: {method: lundstrom-sarndal, df_correction: {within: type}}
  - {name: type U default, steps: *type_u}
  - name: slopes S theirs
    steps: &slopes_s
      - calibrate: {method: greg, sample_terms: type + type × num(x)}
    variance: {method: lundstrom-sarndal, df_correction: {within: type}}
  - {name: slopes S default, steps: *slopes_s}
  - name: slopes U theirs
    steps: &slopes_u
      - calibrate: {method: greg, terms: type + type × num(x)}
    variance: {method: lundstrom-sarndal, df_correction: {within: type}}
  - {name: slopes U default, steps: *slopes_u}
  - name: two-way S theirs
    steps: &two_way_s
      - calibrate: {method: greg, sample_terms: type + size_class}
    variance: {method: lundstrom-sarndal, df_correction: overall}
  - {name: two-way S default, steps: *two_way_s}
  - name: two-way U theirs
    steps: &two_way_u
      - calibrate: {method: greg, terms: type + size_class}
    variance: {method: lundstrom-sarndal, df_correction: overall}
  - {name: two-way U default, steps: *two_way_u}
thin_below: 4
repetitions: 2000
seed: 1
