# Time R's loglin. Arguments: a file of counts in C order, the number of binary variables, and a
# file with one model to a line, as in "1 2|2 3". Prints the seconds, then each log-likelihood.
given <- commandArgs(TRUE)
counts <- aperm(array(scan(given[1], quiet = TRUE), rep(2, as.integer(given[2]))))
models <- lapply(strsplit(readLines(given[3]), "|", fixed = TRUE), function(terms) {
  lapply(strsplit(terms, " "), as.integer)
})
seconds <- system.time(fits <- lapply(models, function(margins) {
  loglin(counts, margins, eps = 0.1, iter = 100000, print = FALSE)
}))[["user.self"]]
seen <- counts[counts > 0]
saturated <- sum(seen * log(seen)) - sum(seen)
cat(seconds, sprintf("%.8f", saturated - sapply(fits, `[[`, "lrt") / 2), sep = "\n")
