"""Inner and outer bounds on a face (Wang, Rauh and Massam, sections 3 and 6)."""
