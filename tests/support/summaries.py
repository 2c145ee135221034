"""What a summary stock says, read back from its objective."""

import numpy as np


def moments(stock):
    x = stock.parameters.start
    root = stock.deviations.jacobian(len(x))
    return stock.deviations.values(x), root @ np.linalg.inv(stock.hessian(x)) @ root.T
