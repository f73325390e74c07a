# Fits one of R's models to each data set in a file, and writes its predictions and its time.
# Usage: Rscript peers.R METHOD IN.csv OUT.csv [LEVEL]
# The input has the columns set, y, train (1 or 0) and the predictors.
suppressMessages({library(mgcv); library(quantreg)})
arguments <- commandArgs(TRUE)
method <- arguments[1]
level <- as.numeric(arguments[4])
all <- read.csv(arguments[2], stringsAsFactors = TRUE)
columns <- setdiff(names(all), c("set", "y", "train"))

smooths <- function(data, k) {
  paste(sapply(columns, function(name) {
    count <- length(unique(data[[name]]))
    if (is.factor(data[[name]]) || count < 5) name
    else sprintf("s(%s, bs='cr', k=%d)", name, min(k, count - 1))
  }), collapse = " + ")
}

fit <- function(data, new) {
  mean <- as.formula(paste("y ~", smooths(data, 20)))
  if (method == "scat") return(predict(gam(mean, scat(), data, method = "REML"), new))
  if (method == "gaulss") {
    model <- gam(list(mean, as.formula(paste("~", smooths(data, 10)))), gaulss(), data)
    both <- predict(model, new, type = "response")
    return(both[, 1] + qnorm(level) / both[, 2])
  }
  if (method == "tw") return(predict(gam(mean, tw(), data, method = "REML"), new, type = "response"))
  # quantreg: natural splines of 1 to 8 df a column, their number chosen by AIC.
  models <- lapply(c(1, 2, 3, 5, 8), function(df) {
    parts <- sapply(columns, function(name) {
      is_plain <- is.factor(data[[name]]) || length(unique(data[[name]])) < 20
      if (is_plain) name else sprintf("splines::ns(%s, %d)", name, df)
    })
    formula <- as.formula(paste("y ~", paste(parts, collapse = " + ")))
    tryCatch(suppressWarnings(rq(formula, level, data, method = "fn")), error = function(e) NULL)
  })
  models <- Filter(Negate(is.null), models)
  predict(models[[which.min(sapply(models, AIC))]], new)
}

results <- lapply(split(all, all$set), function(rows) {
  seconds <- system.time(values <- tryCatch(
    suppressWarnings(fit(rows[rows$train == 1, ], rows)), error = function(e) NA
  ))[["elapsed"]]
  data.frame(set = rows$set, value = as.numeric(values), seconds = seconds)
})
write.csv(do.call(rbind, results), arguments[3], row.names = FALSE)
