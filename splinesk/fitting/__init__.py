"""From a model's specification and its data to a fit. Start reading at `fit_model`."""
