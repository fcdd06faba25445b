"""What people read: the run's summary, the report, the diagnosis and exports."""
