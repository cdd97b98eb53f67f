# The Czech national file of vaccinations and deaths: open data from the Ministry of Health and
# ÚZIS, described at https://www.nzip.cz/data/2135-covid-19-prehled-populace. `make czech` uses this.

# These seven are also the default for a file in this layout.
enrollments: [2021-13, 2021-20, 2021-24, 2021-30, 2022-06, 2022-26, 2022-47]
quiet_window: 2022-24:2024-16

# The original program drops anyone who ever had another product among doses 1 to 4, even after
# enrollment. That looks into the future, so it is off. Turn it on to match that program's counts.
mrna_only: false

# Deaths in the 2024 release are incomplete from 2024-W36, and the data page shows it. The windows
# and report weeks above end earlier. To cut those weeks from the curves too:
# follow_up_end: 2024-35

# A page of death rates by the dose that people had had so far. It needs the records.
current_dose: true

# To compare products at the same dose, and to see how long deaths dip after a dose:
# cohorts_by: product
# since_dose: true
