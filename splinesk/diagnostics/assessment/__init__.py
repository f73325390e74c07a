"""The figures by which a reader judges a fit: deviance explained, AIC and each term's p-value."""
