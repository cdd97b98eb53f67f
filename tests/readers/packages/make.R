# Writes the files in this folder, which hold six made-up people. Run it here with `Rscript make.R`.
library(haven)
people <- data.frame(
  born = c(1940, 1941, 1942, 1943, NA, 1945),
  dose1 = as.Date(c(NA, "2021-03-01", NA, "2021-06-13", NA, "2021-06-14")),
  ended = as.Date(c("2021-06-15", "2021-06-28", "2021-07-05", "2021-07-05", "2021-07-05", NA)),
  time = c(5, 8, 12, 3, 9, 2.5),
  town = c("Plzeň", "Brno", NA, "Brno", "Plzeň", "Brno")
)
people$status <- labelled(c(1, 1, 0, 1, 0, 0), c(Alive = 0, Dead = 1))
people$age <- labelled(c(81, 80, 90, 78, tagged_na("a"), 76), c("90 or older" = 90))
write_dta(people, "people.dta")
people$age <- labelled_spss(c(81, 80, 90, 78, -9, 76), c("90 or older" = 90), na_values = -9)
write_sav(people, "people.sav")

# Midnight in Prague is the day before in UTC.
in_r <- transform(people, town = factor(town), ended = as.POSIXct(format(ended), "Europe/Prague"))
in_r$visits <- as.list(1:6)
saveRDS(in_r, "people.rds")
towns <- data.frame(town = c("Brno", "Plzeň"))
save(in_r, towns, file = "people.RData", compress = "xz")
saveRDS(1:1e9, "sequence.rds")

# SAS keeps value labels in a catalogue of their own.
people <- zap_labels(people)
write_xpt(people, "people.xpt")
suppressWarnings(write_sas(people, "people.sas7bdat"))
system("gzip -nf people.sas7bdat")
write.table(people, "people.txt")
