"""What must hold for any site list, however damaged."""

import warnings

import numpy as np

from mcpgym import load_sites


def assert_sites_or_our_error(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            sites = load_sites(path)
        except ValueError as error:
            assert str(error).startswith(f"{path}: ") and str(error).isprintable()
        else:
            assert sites.shape[1] == 2 and np.isfinite(sites).all()
