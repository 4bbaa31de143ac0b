"""A Model run with whole people, by chance: well mixed, or on a network."""
