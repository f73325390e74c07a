"""A response that lies in the same parts as its table."""

import dask.dataframe as dd
import pandas as pd


def beside(X, y):
    """X and y for `fit`, whether X is a Dask frame or not."""
    is_lazy = isinstance(X, dd.DataFrame)
    return X, dd.from_pandas(pd.Series(y), npartitions=X.npartitions) if is_lazy else y
