"""Turn a run into rankings, inclusion tables, figures and a report."""
