quiet_window: 2022-24:2022-52
sin_window: 2022-24:2022-50
follow_up_end: 2022-52
strata: [1940, standardized]
pairs: [[2, 0], [1, 0]]
skip_weeks: 3
tau: 0.4
replicates: 39
placebo_splits: 39
seed: 7
