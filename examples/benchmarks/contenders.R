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

fit <- switch(name,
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
if (!is.null(model$std)) figures["std"] <- timed(function() model$std(test), 3, 2)$seconds
writeBin(as.double(predicted$result), file.path(folder, "predictions"))
json <- paste0("{", paste0('"', names(figures), '": ', figures, collapse = ", "), "}")
writeLines(json, file.path(folder, "figures"))
