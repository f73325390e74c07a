# mgcv's adaptive smooth of each column of y on x. Called by adaptive.py.
# Writes a row for each column: the CPU seconds, then the fitted values.
suppressMessages(library(mgcv))
files <- commandArgs(trailingOnly = TRUE)
table <- as.matrix(read.table(files[1]))
x <- table[, 1]
k <- min(120, length(x) - 20) # it refuses more functions than rows
rows <- apply(table[, -1, drop = FALSE], 2, function(y) {
  time <- system.time(fit <- gam(y ~ s(x, bs = "ad", k = k, m = 8), method = files[3]))
  c(time[["user.self"]] + time[["sys.self"]], fitted(fit))
})
write.table(t(rows), files[2], row.names = FALSE, col.names = FALSE)
