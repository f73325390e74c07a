# Writes cox.json: what coxph makes of survival::flchain, for docs/studies/dose-response.md.
# Run from this folder: Rscript cox.R
library(survival)
people <- with(flchain, data.frame(
  age, sex, death, flc = kappa + lambda, years = pmax(futime, 0.5) / 365.25
))
ratios <- function(fit, differences) {
  estimate <- drop(differences %*% coef(fit))
  margin <- qnorm(0.975) * sqrt(rowSums((differences %*% vcov(fit)) * differences))
  c(t(exp(cbind(estimate, estimate - margin, estimate + margin))))
}

# Each ratio is followed by its 95% limits: a doubling of FLC, ten years of age, and male sex.
linear <- coxph(Surv(years, death) ~ log2(flc) + age + sex, people)
out <- list(linear = ratios(linear, diag(c(1, 10, 1))))

curved <- coxph(Surv(years, death) ~ pspline(log2(flc)) + pspline(age) + sex, people)
women <- function(flc) data.frame(flc, age = 70, sex = factor("F", c("F", "M")))
design <- model.matrix(curved, data = women(c(3, 1.5, 2, 4, 6, 10)))
out$curved <- ratios(curved, sweep(design[-1, ], 2, design[1, ]))

alive <- summary(survfit(curved, women(c(2, 3, 6))), times = 10)
out$alive_at_ten_years <- c(rbind(c(alive$surv), c(alive$lower), c(alive$upper)))

json <- function(x) paste0("[", paste(sprintf("%.6g", x), collapse = ", "), "]")
writeLines(c("{", paste0('"', names(out), '": ', sapply(out, json), collapse = ",\n"), "}"), "cox.json")
