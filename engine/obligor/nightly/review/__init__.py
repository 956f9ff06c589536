"""What a night shows of its firms: the watch list, the groups and the overrides."""
