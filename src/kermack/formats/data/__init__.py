"""Tables of data, read as their owners saved them."""
