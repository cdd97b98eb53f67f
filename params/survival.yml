# An example for `kcor survival --params params/survival.yml`. With no --data, it runs on the
# veterans' lung cancer trial. docs/reference/parameters.md explains each key; a commented key shows an
# example value or its default.

# Columns
time: time
event: status # 1 or TRUE for an event, 0 or FALSE for censoring
# event_value: 2 # for any other coding: the values that mark an event
# censored: [alive, lost] # or the values that mark censoring; NA for an empty cell
# entry: start # a row is at risk from just after this time
# id: patient # if a person has several rows
# cluster: family # rows that are not independent; variances are then robust
# weight: n
# weight_type: frequency # a row is n people; `sampling` if it is one who stands for n
# start: 30 # use only the follow-up after this time
covariates: [trt, karno, celltype, age, diagtime]
strata: [prior]
group: celltype
time_unit: days # where time and entry are dates: days, weeks, months or years
# origin: born # with dates, the one at which time is 0; by default, the entry
# closing_date: 2020-01-01 # with dates, where follow-up ends for those who have none
# drop_incomplete: true # drop rows that lack a value, even most of the events or the censored

# Only for a file that is ambiguous
# encoding: cp1250
# decimal: comma
# sheet: Patients
# date_order: dmy

# Description
horizon: 90 # for risks, relative risks and odds ratios
times: [30, 90, 180, 365] # of the tables of observed and predicted survival
mean_until: 365
life_table_step: 10
life_table_breaks: [0, 30, 90, 180, 365]

# Cox model
ties: efron # or breslow
# categorical: [stage] # numbers that stand for levels
reference: { celltype: squamous, trt: standard }
coding: reference # or effect
per: { karno: 10, age: 10 }
interactions: [[trt, karno]]
contrasts:
  - of: { celltype: adeno }
    against: { celltype: large }
  - of: { trt: test }
    against: { trt: standard }
    at: { karno: 80 }
profiles: # people whose survival is predicted; a covariate that is left out is at a typical value
  - { karno: 40, celltype: adeno }
  - { karno: 80, celltype: adeno }
exposure: trt # whose change in estimate is followed
# firth: false # true uses Firth's correction even where estimates are finite

# Selection
selection: [forward, backward, stepwise, best_subsets, purposeful] # or none
keep: [trt]
# enter_p: 0.15
# remove_p: 0.20
# screen_p: 0.25
# stay_p: 0.05
# change_percent: 20

# Assessment
# ph_transform: rank # or km, identity, log
# simulations: 1000
# seed: 20210614
# influential: 5

# Effects that change with time
time_varying: [karno]
periods: [30, 90]
