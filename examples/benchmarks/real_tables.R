# mgcv's side of real_tables.py: prints the out-of-fold prediction of each row.
suppressMessages(library(mgcv))
args <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(args[1], stringsAsFactors = TRUE)
term <- function(name, x) {
  distinct <- length(unique(x))
  if (is.factor(x) || distinct < 3) name else sprintf("s(%s, k = %d)", name, min(10, distinct))
}
mean <- numeric(nrow(rows))
for (k in 0:4) {
  train <- rows[rows$fold_ != k, ]
  columns <- setdiff(names(rows), c("y_", "fold_"))
  formula <- reformulate(mapply(term, columns, train[columns]), "y_")
  fit <- gam(formula, args[2], train, method = "REML", drop.unused.levels = FALSE)
  mean[rows$fold_ == k] <- predict(fit, rows[rows$fold_ == k, ], type = "response")
}
cat(format(mean, digits = 15))
