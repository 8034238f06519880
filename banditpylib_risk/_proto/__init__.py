"""Code generated from proto/ by bin/generate_protos."""
