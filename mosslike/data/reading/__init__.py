"""From a frame to counts: roles, layouts, totals, marks and bins."""
