"""Whole studies: one farm, batches, time series, remedies, the backtest and the paper's."""
