"""The compiled loops. They use nothing outside this folder, which is all that keys their cache."""
