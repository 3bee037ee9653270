"""What every folder shares: errors, compilation and the machine's resources."""
