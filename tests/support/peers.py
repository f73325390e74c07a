"""scikit-learn's models as references, across its versions."""

from sklearn.linear_model import LogisticRegression


def unpenalized_logistic(**options):
    model = LogisticRegression(tol=1e-12, **options)
    return model.set_params(**({"alpha": 1e-12} if "alpha" in model.get_params() else {"C": 1e12}))
