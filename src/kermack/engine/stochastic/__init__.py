"""Jump processes: whole counts that change at random, one event at a time or in leaps."""
