# make report PARAMS=params/example.yml
# Every value here is the default, so change what you need and delete the rest.

quiet_window: 2022-24:2024-16  # inclusive ISO weeks; separate several windows with commas
sin_window: 2023-18:2023-44
skip_weeks: 2                  # accumulation starts this many weeks after enrollment
anchor_weeks: 4                # the anchored ratio is 1 once this many have accumulated
report_after_weeks: 52         # the week of the headline figures

methods: [gamma, quantile, sin, none]  # also gamma7, or the name of a notebook of yours
birth_years: [1920, 2009]
band_years: 10
# enrollments: [2021-24]       # by default, all in a count table
# strata: [1940, standardized] # by default, all
# pairs: [[2, 0]]              # [dose, reference dose]; by default, each against each lower one
# follow_up_end: 2024-30       # by default, the data's last week

replicates: 1000               # 0 turns the intervals off
placebo_splits: 200            # 0 turns them off
sensitivity: true
