"""``specgp search``: learn the noise, find the dips, and measure their false alarms."""

#: What a search writes. The table comes last, so a folder that has it is whole.
FILES = ("search.png", "left_out.csv", "candidates.csv")
