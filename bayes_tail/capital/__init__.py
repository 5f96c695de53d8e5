"""From a posterior to capital. Each part imports only from those listed below it.

calibration/   a Monte Carlo study of the statements          backtest/   forecasts of a risk's own past
sensitivity    capital under other judgements                 expert_influence   what each expert's answers do
statements/    the twenty statements for the data, in figures and words; start at `assessment.assess`
procedures/    the method behind each statement, tuned and measured on simulated histories
robustness/    the models that might each be the true one, and their weights
average, codes, results/
"""
