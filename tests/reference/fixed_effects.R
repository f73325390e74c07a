# Writes fixed_effects.json: lmerTest's estimate, error, df and p-value of each fixed effect, on
# tables that the tests read from rdatasets. Slopes are centred on the middle of their range.
# Run from this folder: Rscript fixed_effects.R
suppressMessages(library(lmerTest))
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
mid <- function(x) x - mean(range(x))
fits <- list(
  sleepstudy = lmer(Reaction ~ Days + (mid(Days) || Subject), sleepstudy, control = tight),
  Orthodont = lmer(distance ~ age + I(Sex == "Male") + (mid(age) || Subject), nlme::Orthodont,
                   control = tight),
  ChickWeight = lmer(weight ~ Time + Diet + (mid(Time) || Chick), ChickWeight, control = tight),
  Oats = lmer(yield ~ nitro + Variety + (1 | Block) + (1 | Block:Variety), nlme::Oats,
              control = tight),
  Machines = lmer(score ~ Machine + (1 | Worker) + (1 | Worker:Machine), nlme::Machines,
                  control = tight),
  InstEval = lmer(y ~ service + (1 | s) + (1 | d), InstEval[1:6000, ], control = tight),
  MathAchieve = lmer(MathAch ~ SES + MEANSES + (mid(SES) || School), nlme::MathAchieve,
                     control = tight)
)
rows <- function(fit) signif(unname(coef(summary(fit))[-1, c(1, 2, 3, 5), drop = FALSE]), 7)
writeLines(jsonlite::toJSON(lapply(fits, rows), digits = NA, pretty = TRUE), "fixed_effects.json")
