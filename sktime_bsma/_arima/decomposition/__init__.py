"""The canonical split of one model into trend, season and irregular."""
