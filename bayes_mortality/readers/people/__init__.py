"""Files with a row for each person: a scheme's members, and records of lives observed."""
