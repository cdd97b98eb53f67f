# Settings of `kcor competing-risks`; docs/reference/parameters.md explains them. A flag beats this file.
# As it stands, it runs on the built-in mgus2 data:
#
#     make competing-risks PARAMS=params/competing-risks.yml

# --- A table with a row per person
time: months                # of the event or of censoring
cause: cause                # 0 is censored; 1, 2, ... or text labels are causes
covariates: [age, sex]      # text columns are categories
# censored: alive           # other marks of censoring; NA for an empty cell
# event_value: [1, 2]       # or the causes themselves; all else is then censored
# entry: entry_age          # delayed entry, on the scale of `time`; or both are dates
# origin: born              # with dates, the one at which time is 0; by default, the entry
# closing_date: 2020-01-01  # with dates, where follow-up ends for those who have none
# resolution: 12            # times are rounded up to this step; 0 if exact; by cause, {1: 6}
# id: patient               # if a person has several rows
# drop_incomplete: true     # drop rows that lack a value, even most of the events or the censored
# cluster: family           # rows that are not independent; variances are then robust
# weight: n
# weight_type: frequency    # a row is n people; `sampling` if it is one who stands for n
# categorical: [stage]      # numbers to treat as categories

# --- A count table with deaths by cause: use these instead of the keys above
# enrollment: 2021-24
# stratum: 1940
# doses: [0, 2]
# follow_up_end: 2024-35
# birth_years: [1920, 2009]
# band_years: 10
# columns: {at_risk: population}
# where: {region: North}
# cumulative_deaths: true
# weekly: true
# at_risk_counted: end
# allow: [totals]

# --- The model
# time_varying: [age]       # effects that change with time, in every result
# reference: {sex: M}
# start: 12                 # use only follow-up after this time
# knots: 8                  # most interior knots; 24 for a count table
# smoothing: 100            # fix the penalty; by default marginal likelihood chooses it
# shift: 0.5                # delta in u = log(time - first entry + delta)
# censoring_group: [sex]    # Fine-Gray weights within each level, where follow-up differs
# censoring_cells: 20       # the grid of the Fine-Gray weights
# max_iterations: 100

# --- The report
at: [60, 120, 240]          # times of the tables
check_varying: [age]        # draw these effects over time, from a second pair of fits
cause_names: {1: progression, 2: death}
time_unit: months
# per: {age: 10}            # the units of a hazard ratio
# group: sex                # curves for each level; by default the first covariate with few
# simulated: true           # label the page as simulated

# --- An ambiguous file
# encoding: cp1250
# decimal: comma
# sheet: People
# date_order: dmy
