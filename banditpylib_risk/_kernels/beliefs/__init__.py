"""What learners know, and how they turn it into the preferences at which they solve."""
