"""The regression terms that the library makes itself: calendar effects, holidays and shocks."""
