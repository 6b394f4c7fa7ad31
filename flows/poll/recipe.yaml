# A telephone poll, from the files as they come: the field agency's SPSS file, and an office's table of the population
# by five-year age group, with the sexes across. The data are simulated.
name: poll
sample:
  path: poll.sav
  id: caseid
  columns:
    age_group: {from: age, missing_codes: [Refused], bands: [20, 35, 50, 65], label: Age}
    approves: {from: q1, recode: {Approve: [1, 2], Disapprove: [3, 4]}, others: keep, label: Approval of the council}
    sex: {label: Sex}
    online: {from: q2_web, fill: 0}   # a tick box
steps:
  - calibrate:
      method: raking
      terms: sex × age_group
      totals:
        path: population.csv
        rows: [4, 22]
        decimal: "."
        across: {name: sex, columns: {Men: Male, Women: Female}}
        columns:
          age_group: {from: first_number(Age), bands: [20, 35, 50, 65]}
      free: {age_group: [""]}   # who gave no age keeps their share
      shares_of: respondents
  - trim: {min: 0.5, max: 2, may_miss_totals: true}
estimates:
  - {name: approval, proportion: [q1, approves], banner: [sex, age_group], missing: category}
  - {name: gender_gap, proportion: approves, by: [sex], versus: Male}
  - {name: online_under_50, mean: online, where: 'age_group in ["20-34", "35-49"]', base: residents under 50}
variance: {small_sample: true}
tables:
  title: Council poll
  note: Telephone interviews with residents aged 20 and over. The data are simulated.
gates: {warnings: fail, max_design_effect: 1.5}
