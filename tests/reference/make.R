# Writes r.json: simulated data, and what fields, gss, mgcv and stats make of them.
# Run from this folder: Rscript make.R
suppressMessages({library(fields); library(gss); library(mgcv)})
set.seed(1)
n <- 80
X <- round(matrix(runif(3 * n), n), 4)
new <- round(matrix(runif(18, 0.05, 0.95), 6), 4)
f <- sin(5 * X[, 1]) + 4 * (X[, 2] - 0.5)^2 + sin(4 * X[, 1] * X[, 2]) + X[, 3]
y <- round(f + rnorm(n, sd = 0.2), 4)
counts <- rpois(n, exp(f))
out <- list(X = X, new = new, y = y, counts = counts)

for (d in 1:3) {
  fit <- Tps(X[, 1:d], y, m = 2, scale.type = "unscaled", lambda = n * 1e-4, give.warnings = FALSE)
  out[[paste0("tps", d)]] <- c(fit$eff.df, predict(fit, new[, 1:d, drop = FALSE]))
}

describe <- function(name, fit, at) {
  prediction <- predict(fit, at, se.fit = TRUE)
  out[[paste0(name, "_lam")]] <<- 10^(fit$nlambda - fit$theta) / n
  out[[paste0(name, "_score")]] <<- fit$score
  out[[paste0(name, "_mean")]] <<- prediction$fit
  out[[paste0(name, "_std")]] <<- prediction$se.fit
}
sites <- X[, 1:2]
describe("gss_tp", ssanova0(y ~ sites, type = list(sites = "tp")), data.frame(sites = I(new[, 1:2])))
train <- data.frame(a = X[, 1], b = X[, 2], c = X[, 3], y = y, counts = counts)
at <- data.frame(a = new[, 1], b = new[, 2], c = new[, 3])
unit <- list(a = list("cubic", c(0, 1)), b = list("cubic", c(0, 1)))
describe("gss_additive", ssanova0(y ~ a + b, type = unit, data = train, prec = 1e-10, maxiter = 200), at)
describe("gss_anova", ssanova0(y ~ a * b, type = unit, data = train, prec = 1e-10, maxiter = 200), at)

tight <- glm.control(epsilon = 1e-14, maxit = 100)
families <- list(
  poisson_log = list(poisson(), counts), poisson_sqrt = list(poisson("sqrt"), counts),
  binomial_logit = list(binomial(), +(counts > 4)), binomial_probit = list(binomial("probit"), +(counts > 4)),
  binomial_cloglog = list(binomial("cloglog"), +(counts > 4)),
  gamma_log = list(Gamma("log"), counts + 1), gamma_inverse = list(Gamma(), counts + 1),
  inverse_gaussian_log = list(inverse.gaussian("log"), counts + 1),
  gaussian_log = list(gaussian("log"), counts + 1), tweedie_log = list(Tweedie(1.5), counts),
  negative_binomial_log = list(negbin(3), counts)
)
for (name in names(families)) {
  train$r <- families[[name]][[2]]
  fit <- glm(r ~ a + b + c, families[[name]][[1]], train, control = tight)
  known <- if (grepl("negative", name)) 1
  prediction <- predict(fit, at, se.fit = TRUE, dispersion = known)
  out[[paste0("glm_", name)]] <- rbind(prediction$fit, prediction$se.fit, fit$deviance)
}

json <- function(x) {
  cells <- if (is.matrix(x)) apply(x, 1, json) else sprintf("%.13g", x)
  paste0("[", paste(cells, collapse = ", "), "]")
}
writeLines(c("{", paste0('"', names(out), '": ', sapply(out, json), collapse = ",\n"), "}"), "r.json")
