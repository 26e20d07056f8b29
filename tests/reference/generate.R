# Stores R's values for the tests: Rscript tests/reference/generate.R [topic ...]
# Run it from the project's root. It needs the packages survival, glmnet, cmprsk, rms,
# riskRegression and jsonlite.
library(survival)

folder <- "tests/reference"

write_reference <- function(topic, values) {
  jsonlite::write_json(values, file.path(folder, paste0(topic, ".json")),
                       digits = I(15), auto_unbox = TRUE, na = "null", dataframe = "columns")
}

topics <- commandArgs(trailingOnly = TRUE)
if (length(topics) == 0) topics <- setdiff(sub("\\.R$", "", dir(folder, "\\.R$")), "generate")
for (topic in topics) source(file.path(folder, paste0(topic, ".R")), local = new.env())
