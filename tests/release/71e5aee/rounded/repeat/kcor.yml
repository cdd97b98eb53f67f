# In this folder, `kcor tables` or `kcor report` repeats the analysis.
data: ../tables/counts*.csv
allow:
- dropped_rows
- lost_denominator
- missing_deaths
- moving_groups
- running_totals
- stray_labels
- totals
birth_years:
- 1920
- 2009
band_years: 10
by_sex: false
cohorts_by: dose
title: A stored run
round_counts: 10
strata:
- '1940'
- standardized
pairs:
- - '2'
  - '0'
- - '1'
  - '0'
methods:
- gamma
- gamma7
- quantile
- sin
- none
quiet_window: 2022-W24:2022-W52
skip_weeks: 3
anchor_weeks: 4
report_after_weeks: 52
tau: 0.5
min_deaths: 1
sin_window: 2022-W24:2022-W50
sin_start_weeks: 5
sin_x_max: 2.0
time_axis: enrollment
hazard_transform: kcor
baseline: constant
gompertz_per_year: 0.085
season_amplitude: 0.12
season_peak_week: 1
gamma7_windows: 2021-W26:2021-W36,2022-W22:2022-W50
gamma7_growth_per_year: 0.085
wave_window: 2021-W41:2022-W12
replicates: 39
placebo_splits: 39
seed: 7
sensitivity: true
