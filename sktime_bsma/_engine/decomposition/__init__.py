"""The split of a seasonal ARIMA series into trend, season and irregular."""
