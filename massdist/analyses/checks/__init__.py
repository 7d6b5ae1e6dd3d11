"""The checks of the data, and the verdict that rests on them."""
