# Writes gaulss.json: simulated rows, and mgcv's location and log scale at five points, each with
# its standard error. Run from this folder: Rscript gaulss.R
suppressMessages(library(mgcv))
set.seed(1)
x <- round(runif(600), 4)
y <- round(sin(6 * x) + rnorm(600) * exp(cos(4 * x) - 1.5), 4)
at <- c(0.1, 0.3, 0.5, 0.7, 0.9)
smooth <- gam(list(y ~ s(x, bs = "cr", k = 30), ~ s(x, bs = "cr", k = 30)), family = gaulss(b = 0))
found <- predict(smooth, data.frame(x = at), se.fit = TRUE)
lines <- summary(gam(list(y ~ x, ~ x), family = gaulss(b = 0)))$p.table[c(2, 4), c(1, 2, 4)]
result <- list(x = x, y = y, at = at, link = t(found$fit), std = t(found$se.fit), slopes = lines)
writeLines(jsonlite::toJSON(result, digits = 7), "gaulss.json")
