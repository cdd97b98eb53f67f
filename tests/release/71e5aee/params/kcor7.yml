# The settings with which the original program, at version 7.6, analyses the Czech data:
#   make report DATA=counts.csv PARAMS=params/kcor7.yml
# Write [gamma7, gamma] to see version 6.0's estimator beside it.

methods: [gamma7]
gamma7_windows: [2021-26:2021-36, 2022-22:2022-25, 2023-19:2023-40, 2024-11:2024-14]
gamma7_growth_per_year: 0.085
skip_weeks: 2
anchor_weeks: 4

# The original corrects the wave of this winter. Remove wave_alpha to leave it as it is, which is
# the default here and in the original's paper.
wave_window: 2021-41:2022-12
wave_alpha: 1.18

# To match that program's counts from the national record file, add:
# mrna_only: true
