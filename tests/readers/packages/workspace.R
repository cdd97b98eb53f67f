# Writes work.RData, a workspace as people leave it. Run it here with `Rscript workspace.R`.
people <- data.frame(born = 1940:1943, dose1 = as.Date(c(NA, NA, "2021-03-01", "2021-06-13")))
# Midnight in Tokyo is the day before in UTC, and so the week before.
people$died <- as.POSIXct(c("2021-06-21", NA, "2021-06-28", NA), "JST-9")
people$seen <- as.POSIXct("2021-06-14 10:00", "CEST")
people$pair <- cbind(1:4, 4:1)
a_model <- glm(born ~ 1, data = people)
a_table <- table(people$born, is.na(people$died))
a_function <- compiler::cmpfun(function(x) for (one in x) print(mean(one)))
from_base <- mean
a_package <- as.environment("package:stats")
bytes <- as.raw(1:3)
save(list = ls(), file = "work.RData", compress = "xz")
