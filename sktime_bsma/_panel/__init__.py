"""Many series: splitting, dispatch, failures and joint paths."""
