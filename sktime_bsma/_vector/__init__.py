"""The vector model: a seasonal vector ARMA in which every coefficient may be zero."""
