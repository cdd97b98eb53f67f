# An example for any registry's record file, with one row per person. Copy it, put in your own
# column names (case and spacing do not matter), and run
#
#     make report DATA=people.csv PARAMS=my_registry.yml
#
# docs/how-to/records.md explains them.

# The weeks in which cohorts are fixed. A record file needs at least one.
enrollments: [2021-24, 2022-06]
quiet_window: 2022-24:2024-16

columns:
  # Dates are days or ISO weeks. An empty cell, or 9999-12-31, means that it has not happened.
  death: date_of_death # or a list of columns, of which the earliest date counts
  doses: [dose_1_date, dose_2_date, dose_3_date] # in order, from dose 1

  # One of these three. With none, all ages are one stratum.
  birth_year: year_of_birth # 1944, or 1940-1944
  # birth_date: date_of_birth
  # age: age_group          # 72, 70-79 or 100+; needs age_on
  # age_on: 2021-01-01      # the day on which people were that old, or a column of days

  # Optional.
  # censor: date_moved_away # at risk up to and including that week
  # status: vital_status    # if death is everybody's last date; needs dead_values, below
  # causes:
  #   covid: covid_death    # a column of dates, or of yes and no
  #   cancer: {column: icd10, prefixes: [C]}
  # sex: sex                # needed for by_sex
  # id: person_id           # the report warns if one comes twice
  # products: [dose_1_product, dose_2_product, dose_3_product] # for mrna_only and cohorts_by

  # With a row per vaccination, give id and these in place of doses and products. Deaths and the
  # population may then be files of their own, in the same folder.
  # dose_date: date_given
  # product: vaccine
  # dose_number: dose_no    # if histories have gaps; otherwise doses are numbered by their dates

# What each of several files holds, and the names that it alone has for columns.
# files:
#   patients.csv: {holds: population, id: Id}
#   deaths.csv: {holds: deaths, death: date}
#   observation.csv: {holds: details, censor: end_date}
# same_dose_days: 6 # a row this soon after the one before is the same dose

# dead_values: [1] # the values of status that mean a death
# where: {region: [North, South]}
# adjust_for: [sex, region]   # compare within these columns too
# by_sex: true
# cohorts_by: product
# since_dose: true
# current_dose: true
# mrna_only: true
# mrna_products: [Comirnaty, Spikevax]

# Needed only where a message asks for one.
# date_order: dmy # 03/04/2021 is 3 April; mdy makes it 4 March
# encoding: cp1250
# sheet: People
# column_names: [year_of_birth, date_of_death, dose_1_date, dose_2_date, dose_3_date] # no header
# follow_up_end: {north.csv: 2024-27, south.csv: 2023-52}
# empty_values: [Alive] # further ways to write that there is no date
# bad_dates: drop # leave out and count a few rows with a date that cannot be read
