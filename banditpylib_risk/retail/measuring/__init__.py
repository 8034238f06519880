"""What a test on real visitors has shown."""
