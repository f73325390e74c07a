# Fits one problem for each line of JSON on the standard input, and answers with a line of JSON.
suppressPackageStartupMessages(library(mgcv))

# mgcv's saturated Tweedie likelihood reads a weight as a count of copies. Here a weight divides
# the dispersion, which is the same as a weight of 1 on y * w^(1 / (2 - p)), up to a constant.
weighted_tweedie <- function(p, link) {
  family <- do.call(Tweedie, list(p = p, link = link))
  family$ls <- function(y, w, n, scale) {
    z <- y * w^(1 / (2 - p))
    colSums(ldTweedie(z, z, p = p, phi = scale))
  }
  family
}

family_of <- function(job) {
  link <- if (job$link == "inverse_squared") "1/mu^2" else job$link
  if (job$family == "tweedie") return(weighted_tweedie(job$power, link))
  # poisson() has no likelihood for a rate. quasipoisson() at a scale of 1 has the same REML fit.
  counts <- if (job$weighting == "exposure") quasipoisson else poisson
  make <- switch(job$family,
    gaussian = gaussian, binomial = binomial, poisson = counts, quasi_poisson = quasipoisson,
    negative_binomial = nb, gamma = Gamma, inverse_gaussian = inverse.gaussian
  )
  family <- do.call(make, list(link = link))
  if (job$family == "negative_binomial" && link == "1/mu^2") {
    # nb() lacks this link's derivatives, each over that power of the first.
    family$g2g <- function(mu) 1.5 * mu^2
    family$g3g <- function(mu) 3 * mu^4
    family$g4g <- function(mu) 7.5 * mu^6
  }
  family
}

# Knots go by the name of a column, so the margins of an interaction use copies.
as_frame <- function(columns) {
  columns$t0 <- columns$x0
  columns$t1 <- columns$x1
  data.frame(columns, stringsAsFactors = TRUE)
}

attempt <- function(job, engine, from_mean) {
  train <- as_frame(job$train)
  arguments <- list(
    as.formula(job$formula), family = family_of(job), data = quote(train), weights = quote(w),
    method = if (engine == "bam") "fREML" else "REML", scale = as.numeric(job$family == "poisson"),
    knots = if (length(job$knots)) job$knots
  )
  if (from_mean) arguments$mustart <- rep(weighted.mean(train$y, train$w), nrow(train))
  setTimeLimit(cpu = job$limit)
  on.exit(setTimeLimit())
  time <- system.time(fit <- do.call(engine, arguments), gcFirst = FALSE)
  setTimeLimit()
  new <- predict(fit, as_frame(job$new), se.fit = TRUE)
  list(
    status = "ok", engine = engine, from_mean = from_mean, seconds = time[[1]] + time[[2]],
    df = sum(fit$edf), basis = length(coef(fit)), eta = c(unname(new$fit)),
    std = c(unname(new$se.fit))
  )
}

# After an error, do as a user would: try the other start, and then the other engine.
answer <- function(job) {
  engines <- if (job$large) c("bam", "gam") else c("gam", "bam")
  # mgcv starts from y itself, which throws it off where y can lie outside the link's domain.
  is_fragile <- if (job$family == "gaussian") job$link != "identity" else
    !job$link %in% c("log", "logit", "probit", "cloglog")
  said <- character()
  for (engine in engines) for (from_mean in c(is_fragile, !is_fragile)) {
    result <- tryCatch(
      withCallingHandlers(attempt(job, engine, from_mean), warning = function(w) {
        said <<- c(said, conditionMessage(w))
        invokeRestart("muffleWarning")
      }),
      error = conditionMessage
    )
    if (is.list(result)) return(c(result, message = paste(unique(said), collapse = " | ")))
    said <- c(said, result)
    if (grepl("time limit", result)) break
  }
  list(status = "failed", message = paste(unique(said), collapse = " | "))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  job <- jsonlite::fromJSON(line)
  capture.output(result <- c(answer(job), formula = job$formula))
  cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = NA, na = "null"), "\n", sep = "")
  flush(stdout())
}
