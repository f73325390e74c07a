# The R contenders. Takes the arguments of contenders.py, and writes the same files.
args <- commandArgs(trailingOnly = TRUE)
name <- args[1]; case <- args[2]; folder <- args[3]
width <- as.integer(args[4]); repeats <- as.integer(args[5]); budget <- as.numeric(args[6])

read <- function(file) {
  path <- file.path(folder, file)
  readBin(path, "double", file.size(path) / 8)
}
frame <- function(file) as.data.frame(matrix(read(file), ncol = width, byrow = TRUE))
train <- frame("X"); train$y <- read("y"); test <- frame("test")

curve <- function(...) function() {
  model <- smooth.spline(train$V1, train$y, ...)
  list(predict = function(new) predict(model, new$V1)$y)
}

# k = 200 for the surface and 30 cubic functions a term, less where the rows are too few for that.
mgcv <- function(fitter, ...) {
  suppressMessages(library(mgcv))
  n <- nrow(train)
  terms <- if (case == "surface") {
    sprintf("s(V1, V2, k = %d)", min(200, n %/% 2))
  } else {
    sprintf("s(V%d, bs = 'cr', k = %d)", 1:width, min(30, n %/% (2 * width)))
  }
  family <- if (case == "binomial") binomial() else gaussian()
  function() {
    model <- get(fitter)(reformulate(terms, "y"), family, train, ...)
    list(
      predict = function(new) predict(model, new, type = "response"),
      std = function(new) predict(model, new, type = "response", se.fit = TRUE)
    )
  }
}

tps <- function() {
  suppressMessages(library(fields))
  function() {
    model <- Tps(as.matrix(train[1:width]), train$y, give.warnings = FALSE)
    list(predict = function(new) predict(model, as.matrix(new)))
  }
}

gss <- function() {
  suppressMessages(library(gss))
  set.seed(0)
  pack <- function(rows) if (case == "surface") data.frame(x = I(as.matrix(rows[1:2]))) else rows[1:width]
  columns <- names(pack(train))
  type <- if (case != "surface") sapply(columns, function(x) list("cubic", 0:1), simplify = FALSE)
  formula <- reformulate(columns, "y")
  rows <- cbind(pack(train), y = train$y)
  function() {
    if (case == "binomial") {
      model <- gssanova(formula, "binomial", type, rows)
      return(list(predict = function(new) plogis(predict(model, pack(new)))))
    }
    model <- ssanova(formula, type, rows)
    list(predict = function(new) predict(model, pack(new)), std = function(new) predict(model, pack(new), TRUE))
  }
}

fit <- switch(name,
  Tps = tps(),
  gss = gss(),
  gam = mgcv("gam", method = "REML"),
  bam = mgcv("bam"),
  bam.discrete = mgcv("bam", discrete = TRUE),
  smooth.spline = curve(),
  smooth.spline.all = curve(all.knots = TRUE)
)

timed <- function(f, repeats, budget) {
  times <- c()
  while (!length(times) || (sum(times) < budget && (length(times) < repeats || sum(times) < 0.3))) {
    result <- NULL
    start <- Sys.time()
    result <- f()
    times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  }
  list(seconds = median(times), result = result)
}

peak_megabytes <- function() {
  if (!file.exists("/proc/self/status")) return(sum(gc()[, 6]))
  as.numeric(gsub("\\D", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1024
}

fitted <- timed(fit, repeats, budget)
model <- fitted$result
figures <- c(fit = fitted$seconds, memory = peak_megabytes())
predicted <- timed(function() model[["predict"]](test), 3, 2)
figures["predict"] <- predicted$seconds
figures["row"] <- timed(function() model[["predict"]](test[1, , drop = FALSE]), 3, 2)$seconds
writeBin(as.double(predicted$result), file.path(folder, "predictions"))
save <- function() {
  json <- paste0("{", paste0('"', names(figures), '": ', figures, collapse = ", "), "}")
  writeLines(json, file.path(folder, "figures"))
}
save() # in case the time runs out below
if (!is.null(model$std)) figures["std"] <- timed(function() model$std(test), 3, 2)$seconds
save()
