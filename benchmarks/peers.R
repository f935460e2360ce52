# Arguments: a job, a file with the series, and a file for the answer. It prints its seconds.
given <- commandArgs(trailingOnly = TRUE)
y <- scan(given[2], quiet = TRUE)
if (given[1] == "volatility") {
  suppressMessages(library(stochvol))
  set.seed(as.integer(given[4]))
  seconds <- system.time(fit <- svsample(y, draws = 20000, burnin = 1000, keeptime = "last", quiet = TRUE))
  answer <- as.matrix(para(fit))[, c("phi", "sigma", "mu")]
} else {
  run <- function() StructTS(ts(y, frequency = 12), type = "BSM")
  answer <- run()$coef
  seconds <- system.time(for (k in 1:5) run()) / 5
}
write.table(answer, given[3], row.names = FALSE, col.names = FALSE)
cat(seconds[["elapsed"]])
