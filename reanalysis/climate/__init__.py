"""From fields of ozone to a climate record: means, the hole, merging, filling and trends."""
