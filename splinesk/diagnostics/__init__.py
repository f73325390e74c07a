"""What is said of a solution: the checks that become notes, and its p-values, deviance and AIC."""
