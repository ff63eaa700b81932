"""The compiled code. Everything around it is plain NumPy."""
