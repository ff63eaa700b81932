"""The maintainers' tool that learns `sktime_bsma/_auto/learnt.json`: `python -m training`."""
