"""What every floor shares: errors, schemas, seeds, progress, formatting and parallel work."""
