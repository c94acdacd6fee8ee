"""From a log of outputs to a plant set: the orders, the dead time and the noise are found from the log."""
