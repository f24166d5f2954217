"""From an alarm to its cause: which single fault explains the data, how large, and since when."""
