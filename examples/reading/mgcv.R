# Usage: Rscript mgcv.R folder formula family. Fits rows.csv by REML, and prints one line: the
# deviance explained, the log likelihood, the AIC, and the difference between the two rows of
# pair.csv with its standard error.
suppressMessages(library(mgcv))
arguments <- commandArgs(TRUE)
read <- function(name) read.csv(file.path(arguments[1], name), stringsAsFactors = TRUE)
fit <- gam(as.formula(arguments[2]), eval(str2lang(arguments[3])), read("rows.csv"), method = "REML")
difference <- c(1, -1) %*% predict(fit, read("pair.csv"), type = "lpmatrix")
std <- sqrt(difference %*% vcov(fit, unconditional = TRUE) %*% t(difference))
figures <- c(summary(fit)$dev.expl, logLik(fit), AIC(fit), difference %*% coef(fit), std)
cat(sprintf("%.6g", figures), "\n")
