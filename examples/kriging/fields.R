# Kriging by fields, with a constant mean and a Matern covariance of smoothness 3/2.
# Usage: Rscript fields.R folder. Writes the ozone of 18 June 1987, and three fits to it.
suppressMessages(library(fields))
folder <- commandArgs(TRUE)[1]
data(ozone2)
seen <- !is.na(ozone2$y[16, ])
x <- ozone2$lon.lat[seen, ]
y <- ozone2$y[16, seen]
new <- as.matrix(expand.grid(seq(-93, -83, length = 15), seq(37, 44, length = 15)))
write.table(cbind(x, y), file.path(folder, "data.txt"), row.names = FALSE, col.names = FALSE)
write.table(new, file.path(folder, "new.txt"), row.names = FALSE, col.names = FALSE)

krige <- function(p) {
  mKrig(x, y, m = 1, Covariance = "Matern", smoothness = 1.5, aRange = p[1], lambda = p[2])
}
# The likelihood of the n - 1 contrasts, from the parts that mKrig reports.
restricted <- function(logs) {
  fit <- krige(exp(logs))
  (length(y) - 1) * log(c(fit$quad.form)) + fit$lnDetCov - fit$lnDetOmega
}
process <- function(reml) {
  fit <- spatialProcess(x, y, smoothness = 1.5, mKrig.args = list(m = 1), REML = reml)
  unname(fit$summary[c("aRange", "lambda")])
}
exact <- exp(optim(c(0, -2), restricted, control = list(reltol = 1e-14))$par)
fits <- sapply(list(exact, process(TRUE), process(FALSE)), function(p) c(p, predict(krige(p), new)))
write.table(t(fits), file.path(folder, "fits.txt"), row.names = FALSE, col.names = FALSE)
