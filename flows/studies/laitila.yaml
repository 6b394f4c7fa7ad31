# Laitila (2012), Table 1 at n = 2,000: response depends on y, and only the Heckman instrument removes the bias.
name: laitila
population: selection.parquet
design: {size: 2000}
response:
  - {name: rho 0, column: responds_0}
  - {name: rho 0.1, column: responds_0.1}
  - {name: rho 0.3, column: responds_0.3}
estimates:
  - {name: y, mean: y}
recipes:
  - name: x1
    steps:
      - calibrate: {method: greg, terms: 1 + num(x)}
  - name: x2
    steps:
      - calibrate: {method: greg, terms: 1 + num(x) + num(u)}
  - name: z1
    steps:
      - calibrate:
          method: laitila
          terms: 1 + num(x)
          instruments: {kind: propensity, model: probit, terms: num(x) + num(u)}
  - name: z2
    steps:
      - calibrate:
          method: laitila
          terms: 1 + num(x)
          instruments: {kind: heckman, model: probit, terms: num(x) + num(u)}
repetitions: 1000
seed: 1
