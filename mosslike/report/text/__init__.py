"""Every sentence and number format: of a face, a fit, a search and its findings."""
