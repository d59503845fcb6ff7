"""What can be said from one model: its face, its estimates and their uncertainty."""
