quiet_window: 2022-24:2022-52
sin_window: 2022-24:2022-50
follow_up_end: 2022-52
strata: [1940, standardized]
pairs: [[2, 0], [1, 0]]
methods: [gamma, gamma7, quantile, sin, none]
gamma7_windows: 2021-26:2021-36,2022-22:2022-50
since_dose: true
allow: [totals]
skip_weeks: 3
replicates: 39
placebo_splits: 39
seed: 7
current_dose: true
title: A stored run
